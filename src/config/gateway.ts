import { z } from "zod";
import { checkSettings, SettingError } from "./document.js";
import { serviceSchema } from "./schema.js";
import { flag } from "./values.js";

/** `Keepproxy` serves blocks, and `WebDAV` files. One address may be listed under both. */
export const GATEWAY_SERVICES = ["Keepproxy", "WebDAV"] as const;
export type GatewayService = (typeof GATEWAY_SERVICES)[number];

const rights = z.object({ Download: flag.default(true), Upload: flag.default(true) }).prefault({});
const permission = z.object({ User: rights, Admin: rights }).prefault({});

export const gatewaySchema = z.object({
  Services: z.object({ Keepproxy: serviceSchema, WebDAV: serviceSchema }).prefault({}),
  Collections: z.object({ KeepproxyPermission: permission, WebDAVPermission: permission }).prefault({}),
});

export interface GatewaySettings {
  readonly Services: z.output<typeof gatewaySchema>["Services"];
  /** Why our gateway can't serve this config, or null. */
  readonly objection: string | null;
}

/** These keys may be meant for an Arvados keepproxy and keep-web, so a fault in them stops only the gateway. */
export function readGatewaySettings(cluster: unknown, path: readonly string[]): GatewaySettings {
  try {
    const { Services, Collections } = checkSettings(gatewaySchema, cluster, path);
    const { KeepproxyPermission: blocks, WebDAVPermission: files } = Collections;
    // Files are read-only here, so a ban on uploading them is kept.
    const allowed = [
      ...Object.values(blocks).flatMap(({ Download, Upload }) => [Download, Upload]),
      ...Object.values(files).map(({ Download }) => Download),
    ];
    const ban =
      "Collections.KeepproxyPermission or WebDAVPermission forbids something, which the gateway can't enforce";
    return { Services, objection: allowed.every(Boolean) ? null : `${ban}: allow it, or keep Arvados's own daemons` };
  } catch (error) {
    if (!(error instanceof SettingError)) throw error;
    return { Services: gatewaySchema.parse({}).Services, objection: error.message };
  }
}

export function gatewayUrls({ Services }: Pick<GatewaySettings, "Services">): string[] {
  return [...new Set(GATEWAY_SERVICES.flatMap((name) => Object.keys(Services[name].InternalURLs)))];
}
