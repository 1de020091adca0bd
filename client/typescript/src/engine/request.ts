/** One request to each node: queries out, answers in, slots verified. */

import { randomBytes } from "node:crypto";
import type { History } from "../formats/history.js";
import type { Manifest } from "../formats/manifest.js";
import type { Shape } from "../formats/shape.js";
import { commit, SALT_BYTES } from "../formats/ticket.js";
import { StorageService } from "../gen/starpir/v1/storage_pb.js";
import type { Placed } from "../scheme/placement.js";
import { Queries } from "../scheme/query.js";
import { Assembly, headersOf, messagesOf } from "../transport/answers.js";
import { stream, type Line } from "../transport/calls.js";
import type { Fanout } from "../transport/fanout.js";
import { plainFaults, tooMany } from "../transport/faults.js";
import { unlessLost } from "../transport/retry.js";
import type { Call } from "./call.js";
import { paced, SlotDecoder, type Question } from "./decoding.js";
import type { Decoded, Undecoded } from "./outcome.js";
import { NodeScheduler } from "./scheduler.js";
import { noteFaults } from "./stats.js";
import { buyTicket, type Bill, type TicketPurchase } from "./tickets.js";

// Once a retrieval is lost, the other nodes get this long to show why.
const EXPLAIN_SECONDS = 0.5;

type Gathered = Fanout<Uint8Array>;

export class Request {
  readonly #call: Call;
  readonly #manifest: Manifest;
  readonly #shape: Shape;
  readonly #question: Question;
  #queries: Uint8Array[];
  #salts: Uint8Array[] = [];
  #purchase?: TicketPurchase;

  constructor(call: Call, manifest: Manifest, history: History, shape: Shape, placed: Placed) {
    this.#call = call;
    this.#manifest = manifest;
    this.#shape = shape;
    const [key, masked] = [call.channels.cluster.publisherKey, manifest.mode !== "plain"];
    this.#question = { key, history, shape, placed, masked };
    const drawn = new Queries(shape.params, manifest.slotCount, placed, shape.groups);
    this.#queries = shape.params.nodes.map((node) => drawn.forNode(node));
  }

  /** Resolves to the items' keys, if they are sealed. */
  async buyTicket(labels: readonly string[], bill?: Bill): Promise<readonly Uint8Array[]> {
    this.#salts = this.#queries.map(() => randomBytes(SALT_BYTES));
    const commitments = this.#salts.map((salt, i) => commit(salt, this.#queries[i]));
    this.#purchase = await buyTicket(
      this.#call,
      this.#manifest,
      { shape: this.#shape.message, commitments, bill },
      labels,
    );
    return this.#purchase.keys;
  }

  /** Decodes as the answers arrive, and brings in more nodes while they do not verify. */
  async gatherUntilVerified(): Promise<Decoded> {
    const { deadline, options, session, stats } = this.#call;
    const [{ params }, decoder] = [this.#shape, new SlotDecoder(this.#question)];
    const gathered = await this.#gather(async (fanout) => {
      const nodes = new NodeScheduler(
        fanout,
        params,
        deadline.left,
        options.thrifty,
        session.shunned,
      );
      const proceed = () => {
        fanout.check();
        // One more answer is then cheaper than a long search.
        if (!decoder.addNew(fanout.replies) && decoder.failures > params.K) nodes.reinforce();
        return !deadline.passed;
      };
      for (;;) {
        if (decoder.addNew(fanout.replies)) {
          if (await paced(decoder.decode(), proceed)) break;
        } else if (!(await nodes.waitForMore(deadline))) {
          await fanout.finish(deadline.within(EXPLAIN_SECONDS));
          throw decoder.nodes.size < params.K
            ? this.#tooFew(fanout)
            : decoder.failure(fanout.faults, deadline.passed);
        }
      }
      if (options.thrifty) for (const node of fanout.pending.keys()) stats.stragglers.add(node);
    });
    // The stragglers are cancelled by now, so no node can time what follows.
    decoder.addNew(gathered.replies);
    await paced(decoder.judge([...gathered.faults.keys()], stats), () => !deadline.passed);
    return { placed: this.#question.placed, slots: decoder.slots };
  }

  /** Waits for every node. What it does depends on who answered, never on what they sent. */
  async gatherAll(seconds: number): Promise<Undecoded> {
    const [{ params }, { deadline }] = [this.#shape, this.#call];
    const until = deadline.within(seconds);
    const gathered = await this.#gather(async (fanout) => {
      const nodes = new NodeScheduler(fanout, params, until.left);
      while (fanout.replies.size < params.n - params.r && (await nodes.waitForMore(until)));
      await fanout.finish(nodes.hopeless ? deadline.within(EXPLAIN_SECONDS) : until);
      // The requests to come can spare time, but none can do without K answers.
      while (fanout.replies.size < params.K && (await nodes.waitForMore(deadline)));
      fanout.check();
      if (fanout.replies.size < params.K) throw this.#tooFew(fanout);
      fanout.giveUp();
    });
    const { replies: answers, faults } = gathered;
    return { question: this.#question, answers, faults: plainFaults(faults) };
  }

  async #gather(use: (fanout: Gathered) => Promise<void>): Promise<Gathered> {
    const { channels, deadline, stats } = this.#call;
    const gathered = await channels.fanOut(deadline, this.#ask.bind(this), async (fanout) => {
      await use(fanout);
      return fanout;
    });
    noteFaults(stats, gathered.faults);
    stats.useful += this.#shape.paddedBytes;
    this.#queries = [];
    return gathered;
  }

  #tooFew({ faults }: Gathered): Error {
    // Nodes that were slow to say that they are old may be the cause.
    this.#call.session.capabilities.forget();
    const { K, n, spare } = this.#shape.params;
    return tooMany(faults, spare, `Too many nodes failed: ${K} of ${n} must answer`);
  }

  /** Asking again sends the same bytes. */
  #ask(line: Line, node: number): Promise<Uint8Array> {
    const { params, answerBytes } = this.#shape;
    const traffic = params.n * (this.#queries[node - 1].length + answerBytes);
    return unlessLost(line, (each) => this.#exchange(each, node), this.#call.started, traffic);
  }

  async #exchange(line: Line, node: number): Promise<Uint8Array> {
    const [call, query] = [this.#call, this.#queries[node - 1]];
    const header = {
      manifest: this.#manifest.signed,
      shape: this.#shape.message,
      ticket: await this.#purchase?.ticket(),
      salt: this.#salts.at(node - 1),
    };
    const assembly = new Assembly(this.#shape, call.options.audit);
    const { stats, options } = call;
    stats.uploaded += query.length;
    await stream(
      { ...line, headers: headersOf(this.#shape, query) },
      StorageService.method.answer,
      messagesOf(header, query),
      ({ data, newer }) => {
        if (newer) call.hearOfNewer(this.#manifest, newer);
        assembly.add(data);
        stats.downloaded += data.length;
        options.progress?.(Math.min(stats.downloaded, stats.expected), stats.expected);
      },
    );
    return assembly.whole();
  }
}
