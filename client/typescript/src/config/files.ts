import { randomUUID } from "node:crypto";
import * as fs from "node:fs";
import { dirname, join } from "node:path";

/** A reader finds the old content or the new, and never a part. */
export function writeWhole(path: string, content: string | Uint8Array): void {
  fs.mkdirSync(dirname(path), { recursive: true });
  const aside = join(dirname(path), `.starpir-${randomUUID()}`);
  try {
    fs.writeFileSync(aside, content, { flag: "wx", flush: true });
    fs.renameSync(aside, path);
  } finally {
    fs.rmSync(aside, { force: true });
  }
}
