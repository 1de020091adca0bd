/** Asks the nodes and the beacon how they are. This runs on the connections' thread. */

import type { Server } from "../config/description.js";
import { DeniedError, StarpirError } from "../errors.js";
import { compare, type Manifest } from "../formats/manifest.js";
import { TicketService, type Balance } from "../gen/starpir/v1/beacon_pb.js";
import { StorageService, type ServerStatus as Reported } from "../gen/starpir/v1/storage_pb.js";
import { dateOf, printable } from "../text.js";
import { BeaconCaller } from "../transport/beacon.js";
import { unary, type Line } from "../transport/calls.js";
import type { Channels } from "../transport/channels.js";
import type { Deadline } from "../transport/deadline.js";
import { listHoldings, newestAmong, type Holding } from "../transport/holdings.js";
import { retriedAfresh } from "../transport/retry.js";
import { EXPIRY_WARNING_MS, type Credits, type ServerStatus } from "./report.js";

// Half of what tickets allow for.
const SKEW_WARNING_SECONDS = 30;

function unasked(node: number, address: string): ServerStatus {
  return { node, address, up: false, denied: false, versions: {}, problems: [], warnings: [] };
}

/** The nodes, and the newest version of each dataset among them that is not deleted. */
export async function askNodes(
  channels: Channels,
  deadline: Deadline,
): Promise<[ServerStatus[], Manifest[]]> {
  const { cluster } = channels;
  const servers = cluster.nodes.map(({ address }, at) => unasked(at + 1, address));
  const status = (line: Line) => unary(line, StorageService.method.getStatus, {});
  const ask = async (line: Line, node: number) => {
    // Twice, so that the latency leaves out the handshake.
    await retriedAfresh(line, status);
    // Before the listing, which may not verify here if the node has another description.
    Object.assign(servers[node - 1], await examine(line, cluster.fingerprint, status));
    return listHoldings(cluster, line);
  };
  const { replies, faults } = await channels.fanOut(deadline, ask, async (fanout) => {
    fanout.start(cluster.params.nodes);
    await fanout.finish();
    return fanout;
  });
  for (const [node, { kind, message }] of faults) {
    servers[node - 1].problems.push(message);
    servers[node - 1].up = servers[node - 1].denied = kind === "denied";
  }
  const newest = newestAmong([...replies.values()].flat().map(({ manifest }) => manifest));
  for (const [node, holdings] of replies) enterHoldings(servers[node - 1], holdings, newest);
  return [servers, newest.filter(({ kind }) => kind !== "deleted")];
}

function enterHoldings(server: ServerStatus, holdings: Holding[], newest: Manifest[]): void {
  const byName = new Map(holdings.map((each) => [each.manifest.name, each]));
  for (const manifest of newest) {
    const [{ name, kind, serial }, held] = [manifest, byName.get(manifest.name)];
    const live = held && held.manifest.kind !== "deleted";
    if (live) server.versions[name] = Number(held.manifest.serial);
    if (kind === "deleted") {
      if (live) server.warnings.push(`still holds the deleted ${name}`);
    } else if (!held || compare(held.manifest, manifest)) {
      server.problems.push(`lacks serial ${Number(serial)} of ${name}`);
    } else if (!held.intact) server.problems.push(`its share of ${name} is damaged or missing`);
  }
}

/** The best of its replicas. What is wrong with the others becomes its warnings. */
export async function askBeacon(
  channels: Channels,
  datasets: string[],
  deadline: Deadline,
): Promise<[ServerStatus, Credits[]]> {
  const { beacons } = channels.cluster;
  const replicas = await Promise.all(
    beacons.map((replica) => askReplica(channels, replica, datasets, deadline)),
  );
  const merit = ({ up, problems }: ServerStatus) => 2 * Number(up) + Number(!problems.length);
  const [[best, credits], ...others] = replicas.sort(([a], [b]) => merit(b) - merit(a));
  for (const [{ address, problems, warnings }] of others) {
    for (const remark of [...problems, ...warnings])
      best.warnings.push(`its replica at ${address}: ${remark}`);
  }
  return [{ ...best, address: beacons.map(({ address }) => address).join(", ") }, credits];
}

async function askReplica(
  channels: Channels,
  replica: Server,
  datasets: string[],
  deadline: Deadline,
): Promise<[ServerStatus, Credits[]]> {
  const [server, { getAccount }] = [unasked(0, replica.address), TicketService.method];
  try {
    return await new BeaconCaller(channels, [replica]).call(deadline, async (line) => {
      const account = await retriedAfresh(line, (each) =>
        unary(each, getAccount, { datasets, check: true }),
      );
      const found = await examine(line, channels.cluster.fingerprint, (each) =>
        unary(each, getAccount, {}),
      );
      const problems = account.problems.slice(0, 8).map((each) => printable(each, 200));
      return [{ ...server, ...found, problems }, account.balances.map(creditsOf)];
    });
  } catch (error) {
    if (!(error instanceof StarpirError)) throw error;
    const denied = error instanceof DeniedError;
    return [{ ...server, up: denied, denied, problems: [error.message] }, []];
  }
}

/** What a server says of itself when `ask`ed, beside this client's clock and description. */
async function examine(
  line: Line,
  own: string,
  ask: (line: Line) => Promise<{ status?: Reported | undefined }>,
): Promise<Partial<ServerStatus>> {
  const [warnings, trailers, sent] = [[] as string[], new Map<string, string>(), Date.now()];
  const { status } = await ask({ ...line, trailers });
  const now = Date.now();
  const certificateExpires = dateOf(status?.certificateExpiresUnix ?? 0n);
  if (certificateExpires.getTime() < now + EXPIRY_WARNING_MS)
    warnings.push("its certificate expires within 14 days");
  const skew = (status?.nowUnix ?? NaN) - (sent + now) / 2000;
  const clockSkewSeconds = Number.isFinite(skew) ? skew : undefined;
  if (clockSkewSeconds && Math.abs(skew) > SKEW_WARNING_SECONDS) {
    const side = skew > 0 ? "ahead of" : "behind";
    warnings.push(`its clock is ${Math.abs(skew).toFixed()} s ${side} this one`);
  }
  const [release, kernel, fingerprint] = [
    status?.release,
    status?.kernel,
    trailers.get("starpir-fingerprint"),
  ].map((text) => text && printable(text, 40));
  if (fingerprint && fingerprint !== own) {
    warnings.push(
      `it has another description, ${fingerprint}; whoever has the older one must run \`starpir join\``,
    );
  }
  const measured = { latencySeconds: (now - sent) / 1000, clockSkewSeconds };
  return { up: true, ...measured, certificateExpires, release, kernel, fingerprint, warnings };
}

function creditsOf({ dataset, allowed, used, quota, renewsUnix }: Balance): Credits {
  return {
    dataset: printable(dataset, 64),
    allowed,
    used: Number(used),
    quota: quota === undefined ? undefined : Number(quota),
    left: quota === undefined ? undefined : Math.max(Number(quota - used), 0),
    renews: dateOf(renewsUnix),
  };
}
