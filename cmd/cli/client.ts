import { collectionId } from "../../src/client/api/collections.js";
import { Keepsweep } from "../../src/client/index.js";
import { type ClientFlags, findConnection } from "./connect.js";

/** Runs `work` with the client library. */
export async function withClient<T>(flags: ClientFlags, work: (client: Keepsweep) => Promise<T>): Promise<T> {
  const client = new Keepsweep(await findConnection(flags));
  try {
    return await work(client);
  } finally {
    await client.close();
  }
}

export interface Place {
  readonly id: string;
  readonly path: string;
}

/** `ID[/PATH]` */
export function parsePlace(text: string): Place {
  const [id = "", ...parts] = text.split("/");
  return { id: collectionId(id), path: parts.join("/") };
}
