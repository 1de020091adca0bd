import type { Manifest } from "../formats/manifest.js";
import { hex } from "../formats/wire.js";
import type { Report } from "../results.js";
import type { Blame } from "../scheme/blame.js";
import type { Fault, Faults } from "../transport/faults.js";

/** What the requests of one call have moved, in bytes, and who failed in them. */
export class CallStats implements Blame {
  uploaded = 0;
  downloaded = 0;
  useful = 0;
  readonly started = performance.now();
  readonly lying = new Set<number>();
  readonly suspect = new Set<number>();
  readonly faults = new Map<number, Fault>();
  /** Asked by a thrifty request and overtaken: not faulty, but better left out next time. */
  readonly stragglers = new Set<number>();

  noteFaults(faults: Faults): void {
    for (const [node, fault] of faults) this.faults.set(node, fault);
  }

  report({ params: { nodes }, version, serial }: Manifest): Report {
    const lying = nodes.filter(
      (node) => this.lying.has(node) || this.faults.get(node)?.kind === "wrong",
    );
    const others = nodes.filter((node) => !lying.includes(node));
    return {
      version: hex(version),
      serial: Number(serial),
      lying,
      suspect: others.filter((node) => this.suspect.has(node)),
      silent: others.filter((node) => this.faults.has(node)),
      faults: Object.fromEntries([...this.faults].map(([node, fault]) => [node, fault.message])),
      uploadedBytes: this.uploaded,
      downloadedBytes: this.downloaded,
      rate: this.downloaded && this.useful / this.downloaded,
      seconds: (performance.now() - this.started) / 1000,
    };
  }
}
