import { isUuid, UUID_TYPE } from "../../format/api/uuid.js";
import { skip } from "../stores/damage.js";
import type { Reader } from "../stores/reader.js";
import { users, workspaces } from "../tables.js";

/** Names for people to read. Whatever has none, such as a rule, or can't be read stays as it was given. */

export const ROOT_NAME = "root";
export const isRootUuid = (uuid: string) => isUuid(uuid, UUID_TYPE.user) && uuid.endsWith("-000000000000000");

export async function userName(reader: Reader, uuid: string): Promise<string> {
  return isRootUuid(uuid) ? ROOT_NAME : ((await reader.getMany(users, [uuid], skip))[0]?.username ?? uuid);
}

export async function workspaceName(reader: Reader, uuid: string): Promise<string> {
  if (isUuid(uuid, UUID_TYPE.user)) return `home of ${await userName(reader, uuid)}`;
  return (await reader.getMany(workspaces, [uuid], skip))[0]?.name ?? uuid;
}
