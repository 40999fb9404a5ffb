import { useState } from "preact/hooks";
import { formatCount } from "../../base/bytes.js";
import { KeepsweepError } from "../../base/error.js";
import type { CategoryRecord, PolicyRecord, RetentionReport, SavedPolicy } from "../../format/api/retention.js";
import { useAction } from "../state/actions.js";
import { useAnswer } from "../state/answers.js";
import { call, ours } from "../state/catalog.js";
import { useSession } from "../state/session.js";
import { Button, Field } from "../ui/controls.js";
import { Opener } from "../ui/dialog.js";
import { Card, Loaded, Messages } from "../ui/layout.js";
import { Table } from "../ui/table.js";
import { Badge, relative } from "../ui/text.js";
import { ApplyDialog } from "./apply-dialog.js";
import { CategoryForm, NewCategoryDialog } from "./category-form.js";
import { warningsOf } from "./decisions.js";
import { type Draft, documentOf, draftOf, type Settings, settingsOf } from "./draft.js";
import { Preview } from "./preview.js";

/** Unsaved edits survive a look at another page. They are kept by user and workspace, with the policy that they began from. */
const unsaved = new Map<string, { draft: Draft; base: PolicyRecord }>();

const spelled = (draft: Draft) => JSON.stringify(documentOf(draft));

export function Policy({ workspace }: { workspace: string }) {
  const answer = useAnswer<PolicyRecord>(ours(["workspaces", workspace, "policy"]));
  return <Loaded from={answer}>{(record) => <Editor record={record} />}</Loaded>;
}

/** The form has no lines, so a complaint keeps only its key. */
function withoutLine(error: KeepsweepError): never {
  throw new KeepsweepError(error.code, error.message.replace(/^the policy line \d+: /, "check "));
}

async function save(base: PolicyRecord, draft: Draft): Promise<SavedPolicy> {
  const path = ours(["workspaces", base.workspace, "policy"]);
  if (spelled(draftOf((await call<PolicyRecord>("GET", path)).policy)) !== spelled(draftOf(base.policy)))
    throw new KeepsweepError(
      "superseded",
      "someone else has changed this policy meanwhile: discard your changes to see theirs",
    );
  return call<SavedPolicy>("PUT", path, { policy: documentOf(draft) }).catch(withoutLine);
}

function Editor({ record }: { record: PolicyRecord }) {
  const { workspace, modified_at, modified_by_name, next_run_at } = record;
  const session = useSession();
  const [key, readOnly] = [`${session.user.uuid} ${workspace}`, session.roleIn(workspace) !== "manager"];
  const [edits, setEdits] = useState(unsaved.get(key));
  const [preview, setPreview] = useState<{ report: RetentionReport; policy: object; of: string }>();
  const [warnings, setWarnings] = useState<string[]>([]);
  const { busy, error, run } = useAction({ inPlace: true });
  const { draft, base } = edits ?? { draft: draftOf(record.policy), base: record };
  const isChanged = spelled(draft) !== spelled(draftOf(base.policy));

  function edit(next: Draft | null) {
    if (next) unsaved.set(key, { draft: next, base });
    else unsaved.delete(key);
    setEdits(unsaved.get(key));
  }
  const editCategory = (name: string, settings: Settings | null) =>
    edit({
      ...draft,
      categories: draft.categories.flatMap((one) =>
        one[0] !== name ? [one] : settings ? [[name, settings] as const] : [],
      ),
    });
  // A category replaces the cluster's whole, so it starts as a copy.
  const add = (name: string) =>
    edit({
      ...draft,
      categories: [
        ...draft.categories,
        [name, settingsOf(record.categories.find((one) => one.name === name)?.policy ?? {})],
      ],
    });
  async function showPreview() {
    const policy = documentOf(draft);
    setPreview(undefined);
    const report = await call<RetentionReport>("POST", ours(["retention", "preview"]), { workspace, policy }).catch(
      withoutLine,
    );
    setPreview({ report, policy, of: spelled(draft) });
  }
  async function saveDraft() {
    const saved = await save(base, draft);
    edit(null);
    setWarnings(warningsOf(saved.preview));
    return `The policy is saved. The next run, ${relative(saved.next_run_at)}, will expire ${formatCount(saved.preview.expired.count, "record")}.`;
  }

  const taken = [
    ...draft.categories.map(([name]) => name),
    ...record.categories.filter(({ locked }) => locked).map(({ name }) => name),
  ];
  const saving = modified_at ? `Saved ${relative(modified_at)} by ${modified_by_name}.` : "None is saved yet.";
  return (
    <>
      <Card
        title={`Policy of ${session.workspaceName(workspace)}`}
        note={`${saving} Next run: ${relative(next_run_at)}.${readOnly ? " Only a manager can change it." : ""}`}
      >
        <div class="stack">
          <div class="fields">
            <Field
              label="Default expiration delay"
              hint="For new collections and runs, like 90d"
              placeholder="forever"
              disabled={readOnly}
              value={draft.delay}
              onEdit={(delay) => edit({ ...draft, delay })}
            />
          </div>
          {draft.categories.map(([name, settings]) => (
            <CategoryForm key={name} {...{ name, settings, readOnly }} onEdit={(next) => editCategory(name, next)} />
          ))}
          <Messages tone="bad" texts={[error]} />
          {!isChanged && <Messages tone="warn" texts={warnings} />}
          <div class="heading">
            <div class="row">
              {!readOnly && (
                <Opener text="Add a category…">{(close) => <NewCategoryDialog {...{ taken, add, close }} />}</Opener>
              )}
              {isChanged && <Badge tone="warn">not saved</Badge>}
            </div>
            <div class="row">
              {edits && <Button onPress={() => run(async () => edit(null))}>Discard</Button>}
              <Button inactive={busy} onPress={() => run(showPreview)}>
                Preview
              </Button>
              {!readOnly && (
                <Button look="primary" inactive={busy || !isChanged} onPress={() => run(saveDraft)}>
                  Save
                </Button>
              )}
              {!readOnly && (
                <Opener text="Apply now…" inactive={busy || isChanged}>
                  {(close) => (
                    <ApplyDialog workspace={workspace} close={close} onApplied={() => setPreview(undefined)} />
                  )}
                </Opener>
              )}
            </div>
          </div>
        </div>
      </Card>
      {preview?.of === spelled(draft) && <Preview workspace={workspace} {...preview} />}
      <Inherited categories={record.categories.filter(({ source }) => source === "cluster")} />
    </>
  );
}

function Inherited({ categories }: { categories: readonly CategoryRecord[] }) {
  if (categories.length === 0) return null;
  const limits = ({ policy }: CategoryRecord) =>
    Object.entries(settingsOf(policy))
      .map((pair) => pair.join(": "))
      .join(", ");
  return (
    <Card title="From the cluster" note="To override one, add a category of the same name.">
      <Table
        label="Categories of the cluster"
        rows={categories}
        columns={[
          {
            title: "Category",
            kind: "main",
            cell: ({ name, locked }) => (
              <>
                {name} {locked && <Badge>locked</Badge>}
              </>
            ),
          },
          { title: "Limits", cell: (category) => limits(category) || "none" },
        ]}
      />
    </Card>
  );
}
