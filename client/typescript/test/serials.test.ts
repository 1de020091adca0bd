import assert from "node:assert/strict";
import { mkdtempSync, readFileSync, rmSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { after, test } from "node:test";
import { Serials } from "../src/config/serials.js";
import { ConfigError } from "../src/errors.js";

const ROOT = mkdtempSync(join(tmpdir(), "starpir-"));
const open = (folder: string) => new Serials(join(ROOT, folder), "ab".repeat(32));
after(() => {
  rmSync(ROOT, { recursive: true });
});

test("clients share the highest serial, whatever a dataset is called", () => {
  const [one, other] = [open("shared"), open("shared")];
  one.used("constructor", 5);
  other.used("constructor", 3);
  other.used("docs", 2);
  assert.deepEqual(
    ["constructor", "docs", "toString"].map((name) => one.floor(name)),
    [5, 2, 0],
  );
});

test("an update that another writer undid is restored", () => {
  const serials = open("undone");
  serials.used("docs", 5);
  writeFileSync(String(serials.path), '{"format": 1, "serials": {"docs": 4, "other": 1}}');
  serials.used("other", 1);
  assert.deepEqual(JSON.parse(readFileSync(String(serials.path), "utf8")), {
    format: 1,
    serials: { docs: 5, other: 1 },
  });
});

test("a damaged file is an error, not a floor of zero", () => {
  const serials = open("");
  for (const text of [
    "",
    "null",
    '{"format": 1}',
    '{"format": 2, "serials": {}}',
    '{"format": 1, "serials": {"a": "x"}}',
  ]) {
    writeFileSync(String(serials.path), text);
    assert.throws(() => serials.floor("docs"), ConfigError);
  }
});
