/** The state of a cluster as one client sees it. This runs on the caller's thread. */

import type { Timeout } from "../engine/options.js";
import { conclude } from "../engine/outcome.js";
import { DeniedError, NotFoundError, StarpirError } from "../errors.js";
import type { RemoteSession } from "../thread/remote.js";
import { EXPIRY_WARNING_MS, type Probe, type ServerStatus, type Status } from "./report.js";

const DEFAULT_SECONDS = 5;
const NOTHING_PROBED = "no node listed a dataset, so nothing was probed";

export async function check(
  session: RemoteSession,
  probing: boolean,
  { timeout }: Timeout,
): Promise<Status> {
  const brief = { timeout: timeout ?? DEFAULT_SECONDS };
  const { nodes, datasets, budget, ...own } = await session.run("nodes", [], brief);
  const probes = [];
  for (const { name } of probing ? datasets : []) probes.push(await probe(session, name, timeout));
  for (const each of probes) enterVerdicts(each, nodes);
  // After the probes, which cost credits.
  const masked = datasets.filter(({ mode }) => mode !== "plain").map(({ name }) => name);
  const [beacon, credits] = await session.run("beacon", [masked], brief);

  const [servers, refusing] = [[...nodes, beacon], nodes.filter(({ denied }) => denied)];
  const refusal = refusing.length > budget ? `Not allowed: ${refusing[0].problems[0]}.` : undefined;
  // Nodes that have lost everything look the same as new ones.
  const unprobed = probing && !probes.length;
  const clean = !unprobed && probes.every((each) => each.clean);
  return {
    ok: clean && servers.every(({ up, denied }) => up && !denied),
    spare: budget - nodes.filter(({ problems }) => problems.length).length,
    budget,
    nodes,
    beacon,
    credits,
    probes,
    ...own,
    denied: beacon.denied ? beacon.problems[0] : refusal,
    concerns: [
      ...concernsOf(servers, probes, own.certificateExpires),
      ...(unprobed ? [NOTHING_PROBED] : []),
    ],
  };
}

async function probe(session: RemoteSession, dataset: string, timeout?: number): Promise<Probe> {
  try {
    const { report } = await conclude(await session.run("probe", [dataset], { timeout }));
    const clean = ![...report.lying, ...report.suspect, ...report.silent].length;
    return { dataset, clean, skipped: false, report };
  } catch (error) {
    if (!(error instanceof StarpirError)) throw error;
    const skipped = error instanceof DeniedError || error instanceof NotFoundError;
    return { dataset, clean: false, skipped, error: error.message };
  }
}

function enterVerdicts({ dataset, report }: Probe, nodes: ServerStatus[]): void {
  if (!report) return;
  for (const { node, problems } of nodes) {
    if (report.lying.includes(node)) problems.push(`lied about ${dataset}`);
    if (report.suspect.includes(node)) problems.push(`is suspected of lying about ${dataset}`);
    if (report.silent.includes(node) && !problems.length)
      problems.push(`${dataset}: ${report.faults[node]}`);
  }
}

function concernsOf(servers: ServerStatus[], probes: Probe[], expires: Date): string[] {
  const found = servers.flatMap(({ node, problems, warnings }) =>
    [...problems, ...warnings].map((remark) => `${node ? `node ${node}` : "beacon"}: ${remark}`),
  );
  for (const { dataset, skipped, error } of probes) {
    if (error) found.push(`probe of ${dataset}: ${skipped ? "did not run" : "failed"}. ${error}`);
  }
  if (expires.getTime() < Date.now() + EXPIRY_WARNING_MS)
    found.push(`your own certificate expires on ${expires.toISOString()}; have it renewed`);
  return found;
}
