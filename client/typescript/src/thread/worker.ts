/** The connections' thread. */

import { parentPort } from "node:worker_threads";
import { host } from "./host.js";
import type { Notice } from "./messages.js";

// Views are copied with their whole padded slots, so the time does not depend on the items.
// Moving a buffer instead would slow down every typed array on this thread from then on.
function tell(notice: Notice): void {
  parentPort?.postMessage(notice);
}

parentPort?.on("message", host(tell));

process.on("warning", ({ message }) => {
  tell({ kind: "warning", message });
});
