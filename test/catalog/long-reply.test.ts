import Fastify from "fastify";
import { expect, it } from "vitest";
import { sendIfLong } from "../../src/catalog/routes/long-reply.js";

const manifest_text = `x${'😀"\\\n😀'.repeat(600_000)}`;

it.each([{ manifest_text }, { uuid: "zzzzz-4zz18-000000000000000", manifest_text }, { manifest_text: "" }])(
  "sends a record whole, wherever its manifest is sliced (%#)",
  async (record) => {
    const app = Fastify().get("/", async (_, reply) => sendIfLong(reply, record));
    expect(JSON.stringify((await app.inject("/")).json()) === JSON.stringify(record)).toBe(true);
  },
);
