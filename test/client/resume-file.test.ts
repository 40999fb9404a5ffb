import { readdirSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { expect, it } from "vitest";
import { ResumeFile } from "../../src/client/put/resume-file.js";
import { BlockId } from "../../src/format/block/block-id.js";
import { scratchFolder } from "../support/trees.js";

const SIGNATURE = `A${"0123456789".repeat(4)}@7fffffff`;
const FORMAT_1 = `keepsweep-put-journal 1\nacbd18db4cc2f85cedef654fccc4a4d8+3+${SIGNATURE}\n`;

it.each([
  ["of format 1", FORMAT_1, [SIGNATURE]],
  ["whose header is damaged as an empty one", FORMAT_1.slice(1), undefined],
])("opens a journal %s", async (_, text, hints) => {
  const folder = scratchFolder();
  await ResumeFile.open(folder, "same");
  writeFileSync(join(folder, readdirSync(folder)[0]), text);
  expect((await ResumeFile.open(folder, "same")).find(BlockId.of("foo", "md5"))?.hints).toEqual(hints);
});
