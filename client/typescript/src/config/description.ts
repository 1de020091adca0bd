import { X509Certificate, type KeyObject } from "node:crypto";
import { ConfigError } from "../errors.js";
import { publicKey } from "../formats/tags.js";
import { Params } from "../scheme/params.js";
import { describe, printable } from "../text.js";
import { traitsOf } from "./authority.js";
import { Section } from "./reader.js";

/** Where a server is, the only CAs that may vouch for it, and the name that it must prove. */
export interface Server {
  readonly address: string;
  readonly roots: readonly X509Certificate[];
  readonly name: string;
}

/** cluster.toml: whom to trust. */
export interface Description {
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

export function loadDescription(path: string): Description {
  const document = Section.load(path, ["parameters", "owner", "beacon", "nodes"]);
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
  const ticketKey = publicKey(keyOf(beacon, "ticket_key"));
  const beacons = beacon
    .get("addresses", "a list of HOST:PORT", asAddresses)
    .map((address) => ({ address, roots: ownerRoots, name: "beacon.starpir" }));
  try {
    checkIndependent(ownerRoots, nodes);
    const params = new Params(nodes.length, k, t, b, r);
    return {
      params,
      ownerRoots,
      publisherKeyHex,
      publisherKey: publicKey(publisherKeyHex),
      ticketKey,
      beacons,
      nodes,
    };
  } catch (error) {
    throw new ConfigError(`${printable(path)}: ${describe(error)}.`);
  }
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
