/** All that the public classes ask of a session. Arguments and results cross threads as plain data. */

import { InputError, NotFoundError } from "../errors.js";
import { compare, type Manifest } from "../formats/manifest.js";
import { Search, type TableInfo } from "../formats/table.js";
import { infoOf } from "../results.js";
import { listHoldings } from "../transport/holdings.js";
import { Call } from "./call.js";
import type { Options } from "./options.js";
import { retrieve } from "./retrieval.js";
import type { Session } from "./session.js";
import { survey } from "./survey.js";

export const OPERATIONS = {
  /** The newest version of every dataset that is not deleted, in the order of their names. */
  async list(session: Session, options: Options) {
    const [{ channels }, deadline] = [session, session.begin(options)];
    const offers = await survey(channels, session.policy({}), deadline, (line) =>
      listHoldings(channels.cluster, line),
    );
    const byAge = [...offers.values()].flat().sort(compare);
    return [...new Map(byAge.map((each) => [each.name, each])).values()]
      .filter(({ kind }) => kind !== "deleted")
      .sort((a, b) => (a.name < b.name ? -1 : 1))
      .map(infoOf);
  },

  async info(session: Session, dataset: string, options: Options) {
    return infoOf((await new Call(session, dataset, options).choose()).manifest);
  },

  async names(session: Session, dataset: string, options: Options) {
    const call = new Call(session, dataset, options);
    return [...(await call.onNewest((version) => call.names(version))).listed];
  },

  async items(session: Session, dataset: string, names: readonly string[], options: Options) {
    let found: (number | undefined)[] = [];
    const { contents, keys, report } = await retrieve(
      session,
      dataset,
      options,
      async (call, version) => {
        const known = await call.names(version);
        found = names.map((name) => known.find(name));
        // No item has an empty name, so that label opens nothing.
        const labels = found.map((at) => (at === undefined ? "" : known.listed[at]));
        return { indices: found.map((at) => at ?? 0), labels };
      },
    );
    const absent = found.indexOf(undefined);
    if (absent < 0) return { contents, keys, report };
    // The name stays out of the message, which callers may log.
    const which = names.length === 1 ? "that name" : `the name at position ${absent}`;
    throw new NotFoundError(`'${dataset}' has no item of ${which}. See names().`);
  },

  async buckets(session: Session, dataset: string, keys: readonly string[], options: Options) {
    const { manifest, ...retrieved } = await retrieve(session, dataset, options, (_, version) => {
      const search = new Search(tableOf(version.manifest), keys);
      return { indices: search.indices(version.manifest.slotCount), labels: search.labels };
    });
    return { ...retrieved, table: tableOf(manifest) };
  },
};

function tableOf({ name, table }: Manifest): TableInfo {
  if (!table) throw new InputError(`'${name}' is a folder, so it has no keys. Use get.`);
  return table;
}
