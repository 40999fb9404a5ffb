import { createHmac } from "node:crypto";
import fc from "fast-check";
import { expect, it } from "vitest";
import { hmacSha1 } from "../../src/format/block/hmac.js";

const texts = (maxLength: number) =>
  fc.oneof(...["binary-ascii", "binary"].map((unit) => fc.string({ unit, maxLength, size: "max" })));

it("gives what createHmac gives, for any key and for one message after another", () => {
  const check = (key, messages) => {
    const mac = hmacSha1(key);
    expect(messages.map(mac)).toEqual(messages.map((text) => createHmac("sha1", key).update(text).digest("hex")));
  };
  fc.assert(fc.property(texts(100), fc.array(texts(400), { maxLength: 4 }), check), { seed: 1, numRuns: 200 });
  for (const length of [0, 63, 64, 65]) check("k".repeat(length), ["€".repeat(256), "€".repeat(257), "\ud800", ""]);
});
