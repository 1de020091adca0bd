import { X509Certificate, type KeyObject } from "node:crypto";
import { ConfigError } from "../errors.js";
import { publicKey, sha256 } from "../formats/tags.js";
import { Params } from "../scheme/params.js";
import { describe } from "../text.js";
import { traitsOf, vouchesForServers } from "./authority.js";
import { Section } from "./reader.js";
import type { Source } from "./sources.js";

/** Where a server is, the only CAs that may vouch for it, and the name that it must prove. */
export interface Server {
  readonly address: string;
  readonly roots: readonly X509Certificate[];
  readonly name: string;
}

/** cluster.toml: whom to trust. */
export interface Description {
  /** For parties to compare over another channel. Line ends and layout do not change it. */
  readonly fingerprint: string;
  readonly params: Params;
  readonly ownerRoots: readonly X509Certificate[];
  readonly publisherKeyHex: string;
  readonly publisherKey: KeyObject;
  readonly ticketKey: KeyObject;
  readonly beacons: readonly Server[];
  readonly nodes: readonly Server[];
}

const ADDRESS = /^(?:\[[\da-f:.]+\]|[a-z\d](?:[\w.-]*[a-z\d.])?):(\d{1,5})$/i;
const CERTIFICATE = /-----BEGIN CERTIFICATE-----[^-]+-----END CERTIFICATE-----/g;

function asAddress(value: unknown): string | undefined {
  const match = typeof value === "string" ? ADDRESS.exec(value) : null;
  return match && Number(match[1]) > 0 && Number(match[1]) < 65536 ? match[0] : undefined;
}

function asAddresses(value: unknown): string[] | undefined {
  return Array.isArray(value) && value.length && value.every(asAddress)
    ? value.map(String)
    : undefined;
}

function rootsOf(section: Section): X509Certificate[] {
  return section.get("root", "one or more certificates in PEM form", (value) => {
    try {
      return String(value)
        .match(CERTIFICATE)
        ?.map((pem) => new X509Certificate(pem));
    } catch {
      return undefined;
    }
  });
}

const keyOf = (section: Section, key: string) =>
  section.text(key, "64 hex digits", /^[\da-f]{64}$/);

export function parseDescription(source: Source): Description {
  const document = Section.parse(source, ["parameters", "owner", "beacon", "nodes"]);
  const owner = document.section("owner", ["root", "publisher_key"]);
  const beacon = document.section("beacon", ["addresses", "ticket_key", "wrap_key"]);
  const defaults = document.section("parameters", ["k", "t", "b", "r"]);
  const nodes = document.sections("nodes", ["address", "root"]).map((node, i) => ({
    address: node.get("address", "HOST:PORT", asAddress),
    roots: rootsOf(node),
    name: `node-${i + 1}.starpir`,
  }));
  const [k, t, b, r] = ["k", "t", "b", "r"].map((letter) => defaults.integer(letter, 0));
  const ownerRoots = rootsOf(owner);
  const publisherKeyHex = keyOf(owner, "publisher_key");
  const ticketKeyHex = keyOf(beacon, "ticket_key");
  // A CA that the owner has retired still vouches for the clients that it enrolled, and no more.
  const roots = ownerRoots.filter(vouchesForServers);
  const beacons = beacon
    .get("addresses", "a list of HOST:PORT", asAddresses)
    .map((address) => ({ address, roots, name: "beacon.starpir" }));
  if (!roots.length) throw owner.problem("root", "has no CA for servers. Ask the owner for it");
  const fingerprint = fingerprintOf({
    format: 1,
    parameters: { k, t, b, r },
    owner: { root: ownerRoots.join(""), publisher_key: publisherKeyHex },
    beacon: {
      addresses: beacons.map(({ address }) => address),
      ticket_key: ticketKeyHex,
      wrap_key: beacon.get("wrap_key", "text", String, ""),
    },
    nodes: nodes.map((node) => ({ address: node.address, root: node.roots.join("") })),
  });
  try {
    checkIndependent(ownerRoots, nodes);
    const params = new Params(nodes.length, k, t, b, r);
    return {
      fingerprint,
      params,
      ownerRoots,
      publisherKeyHex,
      publisherKey: publicKey(publisherKeyHex),
      ticketKey: publicKey(ticketKeyHex),
      beacons,
      nodes,
    };
  } catch (error) {
    throw new ConfigError(`${source.name}: ${describe(error)}.`);
  }
}

function fingerprintOf(settings: object): string {
  const digits = sha256(Buffer.from(JSON.stringify(settings))).toString("hex", 0, 16);
  return digits.replace(/.{4}(?!$)/g, "$&-");
}

function checkIndependent(ownerRoots: readonly X509Certificate[], nodes: readonly Server[]): void {
  const holders = new Map<string, string>();
  const parties = [{ address: "", roots: ownerRoots }, ...nodes];
  parties.forEach(({ address, roots }, number) => {
    const who = number ? `node ${number}` : "the owner";
    const traits = roots.flatMap((root) => traitsOf(root, who));
    for (const [what, value] of [["address", address.toLowerCase()], ...traits]) {
      const other = holders.get(`${what}:${value}`) ?? who;
      if (other !== who) {
        throw new ConfigError(
          `${who} has the same ${what} as ${other}, so one party could be taken for the other. ` +
            "Each operator must make its own with `starpir operator`.",
        );
      }
      holders.set(`${what}:${value}`, who);
    }
  });
}
