import { systemClock } from "../../src/base/clock.js";
import { collect } from "../../src/base/pacing.js";
import { resolveVolume, volumeSchema } from "../../src/config/volumes.js";
import { secureRandom } from "../../src/format/api/uuid.js";
import { BlockId } from "../../src/format/block/block-id.js";
import { unpackReplicas } from "../../src/format/wire/replica-records.js";
import { openS3Volume } from "../../src/keepstore/volumes/s3/open.js";
import { createLogger } from "../../src/service/log.js";

export const quietRuntime = { clock: systemClock, random: secureRandom, log: createLogger("silent") };

export function block(content: string | Buffer, hash = "md5") {
  const bytes = Buffer.from(content);
  return { id: BlockId.of(bytes, hash), bytes };
}

/** Writes a block, and returns its replica as a trash list would name it. */
export async function store(volume, { id, bytes }, nowMs = Date.now()) {
  const draft = await volume.draft();
  try {
    await draft.write(bytes);
    await draft.commit(id, nowMs);
  } finally {
    await draft.discard();
  }
  return { id, ...(await volume.stat(id)) };
}

export async function textOf(volume, id) {
  const content = await volume.read(id);
  return content && Buffer.concat(await collect(content.chunks)).toString();
}

export const describeReplica = ({ id, size, mtimeNs }) => `${id.hex}+${size} ${mtimeNs}`;

export async function listed(volume, prefix = "") {
  const batches = await collect(volume.list(prefix));
  return batches.flatMap((batch) => [...unpackReplicas(batch)].map(describeReplica)).sort();
}

/** Takes DriverParameters as a config file spells them. */
export function openS3(DriverParameters, options, runtime = quietRuntime) {
  const settings = volumeSchema.parse({ Driver: "S3", DriverParameters });
  const volume = resolveVolume("zzzzz-nyw5e-000000000000000", settings, ["default"], { folder: ".", env: {} }, []);
  return openS3Volume(volume.DriverParameters, options, runtime);
}
