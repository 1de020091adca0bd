/** All that the public classes ask of a session. Arguments and results cross threads as plain data. */

import { randomInt } from "node:crypto";
import { InputError } from "../errors.js";
import type { Manifest } from "../formats/manifest.js";
import { Search, type TableInfo } from "../formats/table.js";
import { infoOf } from "../results.js";
import { askBeacon, askNodes } from "../status/servers.js";
import { listHoldings, newestAmong } from "../transport/holdings.js";
import { Call } from "./call.js";
import { locateFiles } from "./folders.js";
import { namesOf, sizesOf } from "./lists.js";
import type { Options } from "./options.js";
import { retrieve } from "./retrieval.js";
import type { Session } from "./session.js";
import { survey } from "./survey.js";

export const OPERATIONS = {
  /** The newest version of every dataset that is not deleted, in the order of their names. */
  async list(session: Session, options: Options) {
    const [{ channels }, deadline] = [session, session.begin(options)];
    const offers = await survey(channels, session.policy({}), deadline, async (line) =>
      (await listHoldings(channels.cluster, line)).map(({ manifest }) => manifest),
    );
    return newestAmong([...offers.values()].flat())
      .filter(({ kind }) => kind !== "deleted")
      .map(infoOf);
  },

  async info(session: Session, dataset: string, options: Options) {
    return infoOf((await new Call(session, dataset, options).choose()).manifest);
  },

  async names(session: Session, dataset: string, options: Options) {
    const call = new Call(session, dataset, options);
    return (await call.onNewest((version) => namesOf(call, version))).listed;
  },

  async sizes(session: Session, dataset: string, options: Options) {
    const call = new Call(session, dataset, options);
    return call.onNewest(async (version) => ({
      names: (await namesOf(call, version)).listed,
      classes: (await sizesOf(call, version))?.classes,
    }));
  },

  async items(session: Session, dataset: string, names: readonly string[], options: Options) {
    const [outcome, { absent }] = await retrieve(session, dataset, options, (call, version) =>
      locateFiles(call, version, names),
    );
    return { ...outcome, absent };
  },

  async buckets(session: Session, dataset: string, keys: readonly string[], options: Options) {
    const [outcome, { table }] = await retrieve(session, dataset, options, (_, { manifest }) => {
      const table = tableOf(manifest);
      const search = new Search(table, keys);
      return { table, indices: search.indices(manifest.slotCount), labels: search.labels };
    });
    return { ...outcome, table };
  },

  async nodes(session: Session, options: Options) {
    const [nodes, newest] = await askNodes(session.channels, session.begin(options));
    const spares = (newest.length ? newest : [session.channels.cluster]).map(
      ({ params }) => params.spare,
    );
    return {
      nodes,
      datasets: newest.map(infoOf),
      budget: Math.min(...spares),
      ...session.identity,
    };
  },

  async beacon(session: Session, datasets: string[], options: Options) {
    return askBeacon(session.channels, datasets, session.begin(options));
  },

  async probe(session: Session, dataset: string, options: Options) {
    const audit = { ...options, audit: true };
    const [outcome] = await retrieve(session, dataset, audit, (_, { manifest }) => ({
      indices: [randomInt(manifest.slotCount)],
      labels: [""],
    }));
    return outcome;
  },
};

function tableOf({ name, table }: Manifest): TableInfo {
  if (!table) throw new InputError(`'${name}' is a folder, so it has no keys. Use get.`);
  return table;
}
