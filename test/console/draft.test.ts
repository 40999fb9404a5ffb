import { expect, it } from "vitest";
import { parsePolicy } from "../../src/config/retention.js";
import { documentOf, draftOf } from "../../src/console/retention/draft.js";
import { formatPolicy } from "../../src/format/api/retention-policy.js";

const asSaved = (document: object) => formatPolicy(parsePolicy(JSON.stringify(document), "the form"));

it("loses no setting between the catalog and the policy form", () => {
  const revisions = {
    never_used: "30d",
    unused: "180d",
    newer_than_production: { never_used: "90d", unused: "unlimited" },
    notice: "7d",
    remind_every: "3d",
  };
  const policy = {
    default_expiration_delay: "90d",
    categories: {
      "v1.export": { max_age: "30d", max_count: 10, count_per: "survey", noncurrent_age: "unlimited" },
      image: { revisions },
      bare: {},
    },
  };
  expect(asSaved(documentOf(draftOf(policy)))).toEqual(policy);
});

it("leaves out empty fields, and keeps revisions on while its box is ticked", () => {
  const draft = { delay: " ", categories: [["image", { max_age: "", noncurrent_age: "1d", "revisions.notice": "" }]] };
  expect(asSaved(documentOf(draft))).toEqual({
    categories: { image: { noncurrent_age: "1d", revisions: { notice: "14d" } } },
  });
});
