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

/** `ID[/PATH]`. The name of a series may hold slashes, and a path may hold `@latest`. */
export function parsePlace(text: string): Place {
  const [, id = text, path = ""] =
    /^(\s*(?:\w{5}-4zz18-\w{15}|\w{32}\+\d+)|.+?@(?:latest|\d{4}-\d\d-\d\d[^/]*))\/(.*)$/is.exec(text) ?? [];
  return { id: collectionId(id), path };
}
