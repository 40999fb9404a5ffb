import { onTestFinished } from "vitest";
import { formatTime, parseDuration } from "../../../src/base/time.js";
import { Keepsweep } from "../../../src/client/index.js";
import { startTestCatalog, type TestCatalog, type Visitor } from "../../support/catalog.js";
import type { Settings } from "../../support/config.js";

export type Site = Awaited<ReturnType<typeof startSite>>;

export function clientOf(url: string, token: string): Keepsweep {
  const client = new Keepsweep({ url, token });
  onTestFinished(() => client.close());
  return client;
}

export const withRetention = (Retention: Settings) => ({ Keepsweep: { Retention } });
export const uuidsIn = ({ items }: { items: { uuid: string }[] }) => items.map(({ uuid }) => uuid);

/** A catalog until the test ends, as Ada sees it in her home workspace. */
export async function startSite(settings: Settings = {}) {
  const site = await startTestCatalog(settings);
  onTestFinished(site.stop);
  const ada = await site.user("ada", { email: "ada@example.org" });
  return { site, ada, ...actionsOf(site, ada, ada.uuid) };
}

export function actionsOf(site: TestCatalog, user: Visitor, workspace: string) {
  const { clock } = site;
  const { retention, bundles, runs } = clientOf(site.url, user.token);
  const stored = (uuid: string) => user.get(uuid, { include_trash: true, select: ["state", "expire_at", "delete_at"] });
  const run = () => user.call("POST", "retention/run", { json: { workspace } });
  const make = async (attributes: object = {}): Promise<string> =>
    (await user.create({ owner_uuid: workspace, manifest_text: user.manifest("content"), ...attributes })).uuid;
  return {
    clock,
    retention,
    bundles,
    runs,
    make,
    run,
    stored,
    /** The API's spelling of the time that lies this far ahead. */
    inFuture: (duration: string) => formatTime(clock.now() + parseDuration(duration)),
    /** Lets all of a duration pass but its last millisecond. */
    almost: (duration: string) => clock.advance(parseDuration(duration) - 1),
    policy: (policy: object | string) => user.call("PUT", `workspaces/${workspace}/policy`, { json: { policy } }),
    /** Runs retention, and gives the UUIDs of what it expired. */
    expire: async () => uuidsIn((await run()).expired),
    stateOf: async (uuid: string): Promise<string> => (await stored(uuid)).state,
    /** A collection with this many versions, all made now. Their UUIDs, oldest first, so the collection's is last. */
    async makeVersions(count: number, attributes: object = {}): Promise<string[]> {
      const uuid = await make(attributes);
      for (let version = 2; version <= count; version++) {
        await user.update(uuid, { manifest_text: user.manifest(`${uuid} ${version}`), preserve_version: true });
      }
      return uuidsIn({ items: (await user.call("GET", `collections/${uuid}/retention`)).versions }).reverse();
    },
  };
}

/** A shared workspace that `manager` makes, with other members by role. */
export async function makeWorkspace(manager: Visitor, members: Record<string, Visitor> = {}): Promise<string> {
  const { uuid } = await manager.call("POST", "workspaces", { json: { name: "lab" } });
  for (const [role, member] of Object.entries(members)) {
    await manager.call("PUT", `workspaces/${uuid}/members/${member.uuid}`, { json: { role } });
  }
  return uuid;
}
