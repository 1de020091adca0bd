import type { DatasetInfo, Report } from "../results.js";
import type { Blame } from "../scheme/blame.js";
import { plainFaults, type Failing, type Faults } from "../transport/faults.js";
import type { Cover } from "./planning.js";

/** In seconds, and the same on every thread. */
export const clock = (): number => (performance.timeOrigin + performance.now()) / 1000;

/** What the requests of one call have moved, in bytes, and who failed in them. Plain data. */
export class CallStats implements Blame {
  uploaded = 0;
  downloaded = 0;
  expected = 0;
  useful = 0;
  readonly started = clock();
  readonly lying = new Set<number>();
  readonly suspect = new Set<number>();
  readonly faults = new Map<number, Failing>();
  /** Asked by a thrifty request and overtaken: not faulty, but better left out next time. */
  readonly stragglers = new Set<number>();
}

export function noteFaults(stats: CallStats, faults: Faults): void {
  for (const [node, fault] of plainFaults(faults)) stats.faults.set(node, fault);
}

export function reportOf(stats: CallStats, info: DatasetInfo, cover?: Cover): Report {
  const { faults, downloaded } = stats;
  const nodes = Array.from({ length: info.params.n }, (_, at) => at + 1);
  const lying = nodes.filter((node) => stats.lying.has(node) || faults.get(node)?.kind === "wrong");
  const others = nodes.filter((node) => !lying.includes(node));
  return {
    version: info.version,
    serial: info.serial,
    lying,
    suspect: others.filter((node) => stats.suspect.has(node)),
    silent: others.filter((node) => faults.has(node)),
    faults: Object.fromEntries([...faults].map(([node, fault]) => [node, fault.message])),
    uploadedBytes: stats.uploaded,
    downloadedBytes: downloaded,
    rate: downloaded && stats.useful / downloaded,
    seconds: clock() - stats.started,
    ...(cover && { coverBytes: 2 ** cover.sizeClass, coverItems: cover.items }),
  };
}
