import { useState } from "preact/hooks";
import { formatBytes } from "../../base/bytes.js";
import type { BlockExplanation, CollectionExplanation, Explanation } from "../../format/api/explain.js";
import { useAnswer } from "../state/answers.js";
import { ours } from "../state/catalog.js";
import { href } from "../state/route.js";
import { Form } from "../ui/controls.js";
import { Card, Empty, Facts, Loaded, Messages, Page } from "../ui/layout.js";
import { Table } from "../ui/table.js";
import { CollectionLink, Day, departureText, number, Prose, StateBadge } from "../ui/text.js";
import { Chains } from "./chains.js";
import { Timeline } from "./timeline.js";

export function WhyPage({ id }: { id: string | undefined }) {
  const [text, setText] = useState(id ?? "");
  const answer = useAnswer<Explanation>(id ? ours(["why", id]) : null);
  function ask() {
    // A locator's signature has no place in the browser's history.
    const wanted = text.trim().split("+").slice(0, 2).join("+");
    if (wanted === id) answer.reload();
    else location.hash = href(["why", wanted]);
  }
  return (
    <Page title="Why is it here?" note="What keeps a block or a collection, and when it could leave the disk.">
      <Form class="row filters" onSend={ask}>
        <input
          type="search"
          aria-label="A block's locator or a collection's UUID"
          placeholder="A block's locator or a collection's UUID"
          required
          value={text}
          onInput={(event) => setText(event.currentTarget.value)}
        />
        <button type="submit" class="primary">
          Explain
        </button>
      </Form>
      {id ? (
        <Loaded from={answer}>{(explanation) => <Explained explanation={explanation} />}</Loaded>
      ) : (
        <Empty title="Ask about anything, even if it is gone">
          Each of the <a href="#/collections">collections</a> has a link to this page, and so has each of its blocks.
        </Empty>
      )}
    </Page>
  );
}

function Explained({ explanation }: { explanation: Explanation }) {
  const { id, state, summary, caveats, chains, timeline } = explanation;
  const block = explanation.kind === "block" ? explanation : undefined;
  const collection = explanation.kind === "collection" ? explanation : undefined;
  const isGone = state === "deleted" || state === "absent" || state === "lost";
  return (
    <>
      <div class="card">
        <p class="lead">
          <Prose text={summary} />
        </p>
        <Facts
          facts={{
            State: <StateBadge state={state} />,
            Collection: collection && (isGone ? collection.name : <CollectionLink uuid={id} name={collection.name} />),
            Size: typeof block?.size === "number" && formatBytes(block.size),
            "Replicas confirmed": collection?.replication_confirmed,
            [block ? "Leaves the disk" : "Its own blocks leave the disk"]:
              (!isGone || explanation.earliest !== null) && departureText(explanation),
          }}
        />
      </div>
      <Messages tone="warn" texts={caveats} />
      {collection && collection.damaged_file_count > 0 && <DamagedFiles {...collection} />}
      {chains.length > 0 && (
        <Card title="What keeps it" note={chains.length > 1 && "Each chain is reason enough."}>
          <Chains subject={block ? "This block" : "Its blocks"} chains={chains} />
        </Card>
      )}
      {timeline.length > 0 && (
        <Card title="Timeline">
          <Timeline events={timeline} />
        </Card>
      )}
      {block && block.replicas.length > 0 && <Replicas {...block} />}
    </>
  );
}

function DamagedFiles({ damaged_files, damaged_file_count }: CollectionExplanation) {
  const unnamed = damaged_file_count - damaged_files.length;
  return (
    <Card title="Files with lost blocks" note={unnamed > 0 && `${number(unnamed)} more are not listed.`}>
      <Table
        label="Files with lost blocks"
        rows={damaged_files}
        columns={[{ title: "File", kind: "main", cell: (path) => <bdi>{path}</bdi> }]}
      />
    </Card>
  );
}

function Replicas({ replicas }: BlockExplanation) {
  return (
    <Card title="Replicas">
      <Table
        label="Replicas"
        rows={replicas}
        columns={[
          { title: "Volume", kind: "main", cell: ({ volume }) => <span class="id">{volume}</span> },
          { title: "Keepstore", cell: ({ keepstore }) => keepstore },
          { title: "State", cell: ({ state }) => <StateBadge state={state} /> },
          {
            title: "Date",
            cell: ({ state, at }) => (
              <span>
                {at && (state === "trashed" ? "Deleted after " : "Written ")}
                <Day at={at} />
              </span>
            ),
          },
        ]}
      />
    </Card>
  );
}
