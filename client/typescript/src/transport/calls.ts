import {
  create,
  toBinary,
  type DescMessage,
  type DescMethod,
  type MessageInitShape,
  type MessageShape,
} from "@bufbuild/protobuf";
import { status, type ServiceError, type StatusObject } from "@grpc/grpc-js";
import { FormatError } from "../errors.js";
import { parse } from "../formats/wire.js";
import type { Deadline } from "./deadline.js";
import { Fault, type Cause } from "./faults.js";
import type { Route } from "./route.js";

type Method<In, Out> = Pick<DescMethod, "name" | "parent"> & { input: In; output: Out };

const CAUSES = new Map<status, Cause>([
  [status.UNAVAILABLE, "down"],
  [status.RESOURCE_EXHAUSTED, "down"],
  [status.CANCELLED, "down"],
  [status.INTERNAL, "down"],
  [status.PERMISSION_DENIED, "denied"],
  [status.UNAUTHENTICATED, "denied"],
  [status.NOT_FOUND, "gone"],
  [status.INVALID_ARGUMENT, "invalid"],
]);

/** Where a call goes, and what ends it early. */
export interface Line {
  readonly route: Route;
  readonly deadline: Deadline;
  readonly signal?: AbortSignal;
  readonly headers?: Record<string, string>;
  /** Gets the trailers that the call ends with. */
  readonly trailers?: Map<string, string>;
}

/**
 * Sends the requests and hands each reply to `receive`, which must bound the stream by throwing.
 *
 * All kinds of method look alike on the wire. Treating each as a stream keeps the library from
 * buffering replies that nobody asked for.
 */
export function stream<In extends DescMessage, Out extends DescMessage>(
  { route, deadline, signal, headers, trailers }: Line,
  method: Method<In, Out>,
  requests: readonly MessageInitShape<In>[],
  receive: (reply: MessageShape<Out>) => void,
): Promise<void> {
  return new Promise((resolve, reject) => {
    signal?.throwIfAborted();
    const call = route.start(`/${method.parent.typeName}/${method.name}`, deadline, headers);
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
      settle(error.metadata ? faultOf(error as ServiceError) : new Fault("down", error.message));
    });
    call.on("status", ({ metadata }: StatusObject) => {
      for (const [name, value] of Object.entries(metadata.getMap()))
        trailers?.set(name, String(value));
    });
    call.on("end", settle);
    for (const request of requests)
      call.write(toBinary(method.input, create(method.input, request)));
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

function faultOf({ code, details, metadata }: ServiceError): Fault {
  if (code === status.DEADLINE_EXCEEDED) return Fault.late();
  if (details.includes("larger than"))
    return new Fault("refused", "a message was over the size limit");
  const renews = /^\d{1,11}$/.exec(metadata.get("starpir-renews-unix").join());
  return new Fault(
    CAUSES.get(code) ?? "refused",
    details.includes("ECONNREFUSED") ? "connection refused" : details || `status ${code}`,
    renews ? new Date(1000 * Number(renews[0])) : undefined,
  );
}
