import type { Manifest } from "../formats/manifest.js";
import type { Line } from "../transport/calls.js";
import type { Channels } from "../transport/channels.js";
import type { Deadline } from "../transport/deadline.js";
import { count, tooMany } from "../transport/faults.js";
import { retriedAfresh } from "../transport/retry.js";
import type { VersionPolicy } from "./versions.js";

const BRIEF_SECONDS = 1;

/** Asks every node which versions it holds, for as long as the policy wants to hear more. */
export function survey(
  channels: Channels,
  policy: VersionPolicy,
  deadline: Deadline,
  ask: (line: Line) => Promise<Manifest[]>,
): Promise<Map<number, Manifest[]>> {
  const asking = (line: Line) => retriedAfresh(line, ask);
  return channels.fanOut(deadline, asking, async (fanout) => {
    const { replies, faults, pending } = fanout;
    fanout.start(channels.cluster.params.nodes);
    let brief: Deadline | undefined;
    for (;;) {
      await fanout.wait(brief);
      const offers = [
        ...replies.values(),
        ...Array.from({ length: count(faults, "gone") }, () => []),
      ];
      const next = policy.survey(
        offers,
        count(faults, "denied"),
        pending.size,
        Boolean(brief?.passed),
      );
      if (next === "choose") return replies;
      if (next === "fail") throw tooMany(faults, policy.budget, "Too few nodes answered");
      if (next === "wait briefly") brief ??= deadline.within(BRIEF_SECONDS);
    }
  });
}
