/** The client against protos/vectors. Each runner maps a case's inputs to its `expect`. */

import assert from "node:assert/strict";
import { readdirSync, readFileSync } from "node:fs";
import { test } from "node:test";
import { ristretto255_oprf } from "@noble/curves/ed25519.js";
import { SlotDecoder } from "../src/engine/decoding.js";
import { VersionPolicy, type Version } from "../src/engine/versions.js";
import { FormatError, InputError, InvalidKeyError, UnavailableError } from "../src/errors.js";
import { bucketOf, entriesOf, unpackRow } from "../src/formats/bucket.js";
import { unpackHistory } from "../src/formats/history.js";
import { parseKey, soughtUnder, type KeyRules, type KeyType } from "../src/formats/keys/rules.js";
import { normalise } from "../src/formats/keys/text.js";
import { compare, verifyManifest } from "../src/formats/manifest.js";
import { Names } from "../src/formats/names.js";
import { blind, itemKeys, loadVoprf } from "../src/formats/oprf.js";
import { fileKey, openItem, openRows } from "../src/formats/seal.js";
import { Shape } from "../src/formats/shape.js";
import { coverBytes, coveringClass } from "../src/formats/sizes.js";
import { verifySlot } from "../src/formats/slot.js";
import { Search } from "../src/formats/table.js";
import { digest, publicKey, sha256 } from "../src/formats/tags.js";
import { commit, verifyTicket } from "../src/formats/ticket.js";
import { hex } from "../src/formats/wire.js";
import { leastGroups } from "../src/scheme/bound.js";
import { inverse, multiply, power } from "../src/scheme/field.js";
import { groupsOf } from "../src/scheme/groups.js";
import { grouped, largestBatch, ungrouped } from "../src/scheme/layout.js";
import { Params } from "../src/scheme/params.js";
import { EMPTY } from "../src/scheme/placement.js";
import { Queries } from "../src/scheme/query.js";
import { blameOf, complete } from "./support.js";

type Json = Record<string, unknown>;

const FOLDER = new URL("../../../../protos/vectors/", import.meta.url);
const raw = (text: unknown) => Buffer.from(text as string, "hex");
const paramsOf = (c: Json) =>
  new Params(...((c.params ?? c.cluster) as [number, number, number, number, number]));
const letters = ({ n, k, t, b, r }: Params) => [n, k, t, b, r];
const rulesOf = (c: Json): KeyRules => ({
  type: c.key_type as KeyType,
  ignoreCase: false,
  subdomains: Boolean(c.subdomains),
  levels: c.levels as number[][],
});
const extentOf = (c: Json) => ({
  params: paramsOf(c),
  slots: Number(c.slots ?? 1),
  slotBytes: Number(c.slot_bytes),
});
const keyOf = (file: Json) => publicKey(String(file.publisher_key));
const historyOf = (c: Json) =>
  unpackHistory(raw(c.origin ?? c.version), raw(c.version), raw(c.history ?? ""));
const VOPRF = await loadVoprf();

function manifestOf(c: Json, file: Json) {
  const body = raw(String(c.body).repeat(Number(c.repeat ?? 1)));
  return verifyManifest(keyOf(file), { body, signature: raw(c.signature) });
}

function decoded(c: Json, file: Json, shape: Shape, placed: number[]): SlotDecoder {
  const decoder = new SlotDecoder({ key: keyOf(file), history: historyOf(file), shape, placed });
  (c.answers as unknown[]).forEach((answer, i) => {
    if (answer) decoder.add(i + 1, raw(answer));
  });
  if (!complete(decoder.decode())) throw new UnavailableError();
  return decoder;
}

const RUNNERS: Record<string, (c: Json, file: Json) => unknown> = {
  field(c) {
    const [a, b] = [Number(c.a), Number(c.b)];
    return { product: multiply(a, b), inverse: inverse(a), power: power(a, b) };
  },
  shapes(c) {
    const params = paramsOf(c);
    const shape = new Shape(extentOf(c), Number(c.batch));
    const chunks = [...shape.chunks()].map(({ width }) => width);
    const { K, rho, L, S } = params;
    return {
      K,
      rho,
      L,
      S,
      W: shape.columns,
      largest_batch: largestBatch(extentOf(c)),
      query_bytes: shape.queryBytes,
      chunks,
    };
  },
  queries(c) {
    let used = 0;
    const random = (size: number) => raw(c.noise).subarray(used, (used += size));
    const queries = new Queries(paramsOf(c), Number(c.slots), c.indices as number[], 1, random);
    return paramsOf(c).nodes.map((node) => hex(queries.forNode(node)));
  },
  decoding(c, file) {
    const batch = decoded(c, file, new Shape(extentOf(c), 1), [Number(c.index)]);
    return { content: hex(batch.slots[0].content), ...blameOf(batch, paramsOf(c)) };
  },
  bounds: (c) => leastGroups(Number(c.items), Number(c.tables)),
  groups: (c) =>
    groupsOf(
      { tables: Number(c.tables), groups: Number(c.groups), seed: raw(c.seed) },
      c.slots as number[],
    ),
  layouts(c) {
    const [extent, items] = [extentOf(c), Number(c.items)];
    const layouts = grouped(extent, items) ?? ungrouped(items, largestBatch(extent));
    return layouts.map((each) => ({ first: null, ...each }));
  },
  grouped(c, file) {
    const [extent, groups] = [extentOf(file), Number(file.groups)];
    const placed = (file.placed as (number | null)[]).map((slot) => slot ?? EMPTY);
    const queries = new Queries(extent.params, extent.slots, placed, groups, () => raw(file.noise));
    assert.deepEqual(
      extent.params.nodes.map((node) => hex(queries.forNode(node))),
      file.queries,
    );
    const shape = new Shape(extent, Number(file.tables), { groups, seed: raw(file.seed) });
    const { slots } = decoded(c, file, shape, placed);
    return slots.map(({ content }, group) => (placed[group] === EMPTY ? null : hex(content)));
  },
  covers(c) {
    const sizeClass = coveringClass(Number(c.cover), c.classes as number[]);
    return { class: sizeClass, slot_bytes: coverBytes(sizeClass, Number(c.k), Boolean(c.sealed)) };
  },
  slots: (c, file) =>
    hex(verifySlot(keyOf(file), historyOf(c), Number(c.index), raw(c.slot)).content),
  "updates/slots": (c, file) =>
    hex(verifySlot(keyOf(file), historyOf(file), Number(c.index), raw(c.slot)).content),
  "updates/files"(c, file) {
    const { content, update } = verifySlot(keyOf(file), historyOf(file), 0, raw(c.slot));
    return hex(openItem(fileKey(raw(file.item_key), update), content));
  },
  "updates/histories"(c) {
    const { writers, superseded } = historyOf(c);
    return {
      digest: hex(digest("history", raw(c.history))),
      writers: writers.map(hex),
      superseded: [...superseded].sort(),
    };
  },
  "updates/manifests"(c, file) {
    const { lineage } = manifestOf(c, file);
    if (!lineage) return null;
    return {
      origin: hex(lineage.origin),
      history_bytes: lineage.historyBytes,
      history_digest: hex(lineage.historyDigest),
    };
  },
  manifests(c, file) {
    const manifest = manifestOf(c, file);
    return {
      name: manifest.name,
      kind: manifest.kind,
      mode: manifest.mode,
      serial: String(manifest.serial),
      created_unix_nanos: String(manifest.createdUnixNanos),
      version: hex(manifest.version),
      params: letters(manifest.params),
      slot_count: manifest.slotCount,
      slot_bytes: manifest.slotBytes,
    };
  },
  tickets(c, file) {
    const { ticket, shape } = verifyTicket(publicKey(String(file.ticket_key)), {
      body: raw(c.body),
      signature: raw(c.signature),
    });
    return {
      client: ticket.client,
      version: hex(ticket.version),
      commitments: ticket.commitments.map(hex),
      params: letters(shape.params),
      batch: shape.tables,
      slot_bytes: Number(ticket.slotBytes),
      issued_unix: Number(ticket.issuedUnix),
      expires_unix: Number(ticket.expiresUnix),
    };
  },
  versions(c) {
    const [a, b] = ([c.a, c.b] as Record<string, string>[]).map((each) => ({
      serial: BigInt(each.serial),
      createdUnixNanos: BigInt(each.created_unix_nanos),
      version: raw(each.version),
    }));
    return compare(a, b);
  },
  choices(c) {
    const cluster = paramsOf(c);
    const policy = new VersionPolicy<Version>(cluster, Number(c.b), Number(c.r), Number(c.floor));
    const version = (serial: unknown): Version => {
      const { b, r, form } = (c.versions as Json[]).find((each) => each.serial === serial) ?? {};
      return {
        serial: BigInt(Number(serial)),
        createdUnixNanos: 0n,
        version: Uint8Array.of(Number(serial)),
        kind: form === "deleted" ? "deleted" : "folder",
        mode: form === "masked" ? "sealed" : "plain",
        params: new Params(cluster.n, 1, cluster.t, Number(b), Number(r)),
      };
    };
    const steps: Record<string, (step: Json) => unknown> = {
      survey: ({ offers, denied, pending, waited }) =>
        policy.survey(
          (offers as number[][]).map((offer) => offer.map(version)),
          Number(denied),
          Number(pending),
          Boolean(waited),
        ),
      reuse: ({ serial, age }) => policy.mayReuse(version(serial), Number(age)),
      restart: ({ serial, lacking }) => policy.mayRestart(version(serial), Number(lacking)),
      choice: () => policy.choice() && Number(policy.choice()?.serial),
      "follows newer": () => policy.followsNewer,
      pay() {
        policy.notePayment();
      },
    };
    return (c.steps as Json[]).map((step) => steps[String(step.step)](step) ?? null);
  },
  spellings: (c) => soughtUnder(rulesOf(c), parseKey(rulesOf(c), String(c.key))).join(" and "),
  lookups(c, file) {
    const table = {
      columns: file.columns as string[],
      keyColumn: 0,
      endColumn: c.end_column as number | undefined,
      salt: Buffer.alloc(16),
      keys: rulesOf(c),
    };
    const search = new Search(table, [String(c.key)]);
    const rows = search
      .rows(
        search.labels.map(() => raw(c.content)),
        [],
      )
      .get(String(c.key));
    return { labels: search.labels, rows: rows?.map((row) => Object.values(row)) ?? null };
  },
  names(c) {
    const names = new Names(raw(c.list), Number(c.count));
    const found = (c.find as string[]).map((name) => names.find(name) ?? null);
    return { digest: hex(digest("names", raw(c.list))), names: names.listed, found };
  },
  commitments: (c) => hex(commit(raw(c.salt), raw(c.query))),
  keys: (c) => ({
    exact: normalise(String(c.key), false),
    ignoring_case: normalise(String(c.key), true),
  }),
  buckets: (c) => bucketOf(raw(c.salt), String(c.key), Number(c.slots)),
  rows: (c, file) =>
    entriesOf(raw(c.content)).map((row) => unpackRow(row, file.columns as string[])),
  voprf(c, file) {
    const { voprf } = ristretto255_oprf;
    const keys = voprf.deriveKeyPair(raw(file.seed), raw(file.version));
    const blindings = complete(blind(VOPRF, raw(file.version), [String(c.label)]));
    const { proof, evaluated } = voprf.blindEvaluate(
      keys.secretKey,
      keys.publicKey,
      blindings[0].blinded,
    );
    const evaluation = Buffer.concat([proof, evaluated], Number(c.length));
    if (c.flip !== null) evaluation[Number(c.flip)] ^= 1;
    return hex(complete(itemKeys(VOPRF, blindings, [evaluation], raw(c.public_key)))[0]);
  },
  "sealed-items"(c, file) {
    const segments = (c.segments as string[]).map((name) => raw((file.segments as Json)[name]));
    return hex(sha256(openItem(raw(file.key), Buffer.concat(segments))));
  },
  "sealed-rows": (c, file) => openRows(raw(file.key), (c.entries as string[]).map(raw)).map(hex),
};

function outcome(run: () => unknown): Json {
  try {
    return { expect: run() };
  } catch (error) {
    if (error instanceof FormatError) return { fails: error.reason };
    if (error instanceof InvalidKeyError) return { fails: "invalid" };
    if (error instanceof InputError) return { fails: "input" };
    if (error instanceof UnavailableError) return { fails: "unavailable" };
    throw error;
  }
}

test("every file of vectors has a runner", () => {
  const files = readdirSync(FOLDER, { recursive: true, encoding: "utf8" }).filter((name) =>
    name.endsWith(".json"),
  );
  assert.deepEqual(
    files.sort(),
    Object.keys(RUNNERS)
      .map((name) => `${name}.json`)
      .sort(),
  );
});

for (const [name, run] of Object.entries(RUNNERS)) {
  const file = JSON.parse(readFileSync(new URL(`${name}.json`, FOLDER), "utf8")) as Json;
  for (const c of file.cases as Json[]) {
    test(`${name}: ${String(c.name)}`, () => {
      assert.equal(file.format, 1);
      assert.deepEqual(
        outcome(() => run(c, file)),
        "fails" in c ? { fails: c.fails } : { expect: c.expect },
      );
    });
  }
}
