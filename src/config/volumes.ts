import { z } from "zod";
import { normalizeUrl } from "../base/url.js";
import { checkSettings, SettingError } from "./document.js";
import { filePath, type Surroundings, secret } from "./located-values.js";
import { duration, flag, integer, oneOf, scalar, text } from "./values.js";

export const volumeSchema = z.object({
  // An Azure volume loads, because the keepstore that mounts it may be Arvados's.
  Driver: oneOf("Directory", "S3", "Azure"),
  DriverParameters: z.unknown().optional(),
  AccessViaHosts: z.record(scalar(normalizeUrl), z.object({ ReadOnly: flag.default(false) })).default({}),
  ReadOnly: flag.default(false),
  AllowTrashWhenReadOnly: flag.default(false),
  // Arvados reads 0 as 1.
  Replication: integer(0, 100)
    .default(1)
    .transform((count) => count || 1),
  StorageClasses: z.record(z.string(), flag).default({}),
});

export const directorySchema = (surroundings: Surroundings) =>
  z.object({ Root: filePath(surroundings).refine(Boolean, "must name the volume's folder") });

export const s3Schema = (surroundings: Surroundings) =>
  z.object({
    Bucket: text,
    Endpoint: text.default(""),
    Region: text.default(""),
    AccessKeyID: secret(surroundings).default(""),
    SecretAccessKey: secret(surroundings).default(""),
    UsePathStyle: flag.default(false),
    PrefixLength: integer(0, 31).default(0),
    IndexPageSize: integer(0).default(1000),
    ConnectTimeout: duration().prefault("1m"),
    ReadTimeout: duration().prefault("10m"),
    RaceWindow: duration()
      .default(0)
      .transform((ms) => ms || 24 * 3_600_000),
    UnsafeDelete: flag.default(false),
    V2Signature: flag.refine((on) => !on, "is not supported: use a server that takes V4 signatures").default(false),
  });

export type S3Parameters = z.output<ReturnType<typeof s3Schema>>;

export type VolumeConfig = Omit<z.output<typeof volumeSchema>, "Driver" | "DriverParameters" | "StorageClasses"> & {
  readonly uuid: string;
  readonly StorageClasses: string[];
} & (
    | { readonly Driver: "Directory"; readonly DriverParameters: { readonly Root: string } }
    | { readonly Driver: "S3"; readonly DriverParameters: S3Parameters }
    | { readonly Driver: "Azure"; readonly DriverParameters: undefined }
  );

/** What one keepstore may do to a volume that it mounts. */
export function permissionsOf(
  volume: VolumeConfig,
  keepstoreUrl: string,
): { allowWrite: boolean; allowTrash: boolean } {
  const readOnlyHere = volume.AccessViaHosts[keepstoreUrl]?.ReadOnly ?? false;
  return {
    allowWrite: !volume.ReadOnly && !readOnlyHere,
    allowTrash: !readOnlyHere && (!volume.ReadOnly || volume.AllowTrashWhenReadOnly),
  };
}

export const unsupportedDriver = ({ uuid, Driver }: VolumeConfig) =>
  `Volumes.${uuid}.Driver: ${Driver} is not supported: use Directory or S3, or leave this volume to an Arvados keepstore with AccessViaHosts`;

/** Checks a volume's parameters against its driver, and its classes against the cluster's. */
export function resolveVolume(
  uuid: string,
  volume: z.output<typeof volumeSchema>,
  classes: readonly string[],
  surroundings: Surroundings,
  path: readonly string[],
): VolumeConfig {
  const named = Object.keys(volume.StorageClasses).filter((name) => volume.StorageClasses[name]);
  const StorageClasses = named.length > 0 ? named : ["default"];
  const unknown = StorageClasses.find((name) => !classes.includes(name));
  if (unknown !== undefined) {
    throw new SettingError(
      [...path, "StorageClasses"],
      `the cluster has no class ${unknown}: use ${classes.join(", ")}`,
    );
  }
  const parameters = <S extends z.ZodType>(schema: S) =>
    checkSettings(schema, volume.DriverParameters, [...path, "DriverParameters"]);
  const shared = { ...volume, uuid, StorageClasses };
  if (volume.Driver === "Azure") return { ...shared, Driver: "Azure", DriverParameters: undefined };
  return volume.Driver === "Directory"
    ? { ...shared, Driver: "Directory", DriverParameters: parameters(directorySchema(surroundings)) }
    : { ...shared, Driver: "S3", DriverParameters: parameters(s3Schema(surroundings)) };
}
