import {
  create,
  toBinary,
  type DescMessage,
  type DescMethod,
  type MessageInitShape,
  type MessageShape,
} from "@bufbuild/protobuf";
import type { Client, ServiceError } from "@grpc/grpc-js";
import { FormatError } from "../errors.js";
import { parse } from "../formats/wire.js";
import type { Deadline } from "./deadline.js";
import { Fault } from "./faults.js";

type Method<In, Out> = Pick<DescMethod, "name" | "parent"> & { input: In; output: Out };

/** Where a call goes, and what ends it early. */
export interface Line {
  readonly client: Client;
  readonly deadline: Deadline;
  readonly signal?: AbortSignal;
}

/**
 * Sends the requests and hands each reply to `receive`, which must bound the stream by throwing.
 *
 * All kinds of method look alike on the wire. Treating each as a stream keeps the library from
 * buffering replies that nobody asked for.
 */
export function stream<In extends DescMessage, Out extends DescMessage>(
  { client, deadline, signal }: Line,
  method: Method<In, Out>,
  requests: readonly MessageInitShape<In>[],
  receive: (reply: MessageShape<Out>) => void,
): Promise<void> {
  return new Promise((resolve, reject) => {
    signal?.throwIfAborted();
    const call = client.makeBidiStreamRequest(
      `/${method.parent.typeName}/${method.name}`,
      (request: MessageInitShape<In>) =>
        Buffer.from(toBinary(method.input, create(method.input, request))),
      (bytes) => bytes,
      { deadline: Date.now() + Math.ceil(deadline.leftMs) },
    );
    const settle = (error?: Error) => {
      signal?.removeEventListener("abort", abort);
      call.removeAllListeners("data").cancel();
      if (error) reject(error);
      else resolve();
    };
    const abort = () => {
      settle(Fault.late());
    };
    signal?.addEventListener("abort", abort);
    call.on("data", (bytes: Buffer) => {
      try {
        receive(parse(method.output, bytes));
      } catch (error) {
        settle(error as Error);
      }
    });
    call.on("error", (error: Partial<ServiceError> & Error) => {
      settle(error.metadata ? Fault.of(error as ServiceError) : new Fault("down", error.message));
    });
    call.on("end", settle);
    for (const request of requests) call.write(request);
    call.end();
  });
}

export async function unary<In extends DescMessage, Out extends DescMessage>(
  line: Line,
  method: Method<In, Out>,
  request: MessageInitShape<In>,
): Promise<MessageShape<Out>> {
  const replies: MessageShape<Out>[] = [];
  await stream(line, method, [request], (reply) => {
    if (replies.push(reply) > 1) throw new FormatError("it sent more than one reply", "length");
  });
  if (!replies.length) throw new FormatError("it sent no reply", "length");
  return replies[0];
}
