import type { ComponentChildren } from "preact";
import { useMemo, useRef, useState } from "preact/hooks";
import { formatBytes, formatCount } from "../../base/bytes.js";
import type { DownloadTicket } from "../../format/api/retention.js";
import { useAnswer } from "../state/answers.js";
import { arvados, call, ours } from "../state/catalog.js";
import { ActionButton, Search } from "../ui/controls.js";
import { Empty, Loaded } from "../ui/layout.js";
import { saveFile } from "../ui/save-file.js";
import { Table } from "../ui/table.js";
import { WhyLink } from "../ui/text.js";
import { type Contents, type Entry, entriesIn, entriesMatching, readContents, textOf } from "./file-list.js";
import type { Collection } from "./requests.js";

/** Beyond this, reading the manifest would freeze the tab. */
const MAX_LISTED_FILES = 500_000;

interface Props {
  readonly collection: Collection;
}

function WithContents({
  collection: { uuid, file_count },
  children,
}: Props & { children(contents: Contents): ComponentChildren }) {
  const path = arvados(["collections", uuid], { select: ["unsigned_manifest_text"], include_trash: true });
  const answer = useAnswer<{ unsigned_manifest_text: string }>(file_count > MAX_LISTED_FILES ? null : path, {
    once: true,
  });
  const data = useMemo(() => answer.data && readContents(answer.data.unsigned_manifest_text), [answer.data]);
  if (file_count <= MAX_LISTED_FILES) return <Loaded from={{ ...answer, data }}>{children}</Loaded>;
  return (
    <Empty title={`${formatCount(file_count, "file")} are too many to list here`}>
      Use <code>keepsweep ls {uuid}</code>.
    </Empty>
  );
}

export function Files({ collection }: Props) {
  return (
    <WithContents collection={collection}>
      {(contents) => <Browser collection={collection} contents={contents} />}
    </WithContents>
  );
}

async function download(uuid: string, { path }: Entry): Promise<void> {
  const { url } = await call<DownloadTicket>("POST", ours(["collections", uuid, "tickets"]), {
    path_base64: btoa(path),
  });
  saveFile(`.${url}`);
}

function Browser({ collection, contents }: Props & { contents: Contents }) {
  const [folder, setFolder] = useState("");
  const [search, setSearch] = useState("");
  const trail = useRef<HTMLElement>(null);
  const entries = useMemo(
    () => (search ? entriesMatching(contents, search) : entriesIn(contents, folder)),
    [contents, folder, search],
  );
  const opener = (path: string, text: string) => (
    <button
      key={path}
      type="button"
      class="link"
      onClick={() => {
        setFolder(path);
        setSearch("");
        trail.current?.focus();
      }}
    >
      <bdi>{textOf(text)}</bdi>
    </button>
  );
  const parents = search ? [] : [...folder.matchAll(/[^/]+\//g)];
  const name = ({ path, isFolder }: Entry) =>
    isFolder ? opener(path, path.slice(folder.length)) : <bdi>{textOf(search ? path : path.slice(folder.length))}</bdi>;
  const downloading = (entry: Entry) =>
    !entry.isFolder && (
      <ActionButton look="small" work={() => download(collection.uuid, entry)}>
        Download
      </ActionButton>
    );
  return (
    <>
      <div class="heading">
        <nav ref={trail} class="row" aria-label="Folder" tabIndex={-1}>
          {opener("", "All files /")}
          {parents.map(({ 0: part, index }) => opener(folder.slice(0, index + part.length), part))}
        </nav>
        <Search label="Find a file" value={search} onChoose={setSearch} />
      </div>
      <Table
        key={`${folder} ${search}`}
        label="Files"
        rows={entries}
        keyOf={({ path }) => path}
        empty={<Empty title={search ? "No file's path has that in it" : "There are no files here"} />}
        columns={[
          { title: "Name", kind: "main", cell: name },
          {
            title: "Size",
            kind: "number",
            cell: ({ size, isFolder, files }) =>
              `${isFolder ? `${formatCount(files, "file")}, ` : ""}${formatBytes(size)}`,
          },
          !collection.is_trashed && { title: "Actions", kind: "actions", cell: downloading },
        ]}
      />
    </>
  );
}

export function Blocks({ collection }: Props) {
  return (
    <WithContents collection={collection}>
      {({ blocks }) => (
        <Table
          label="Blocks"
          rows={[...blocks]}
          empty={<Empty title="It has no blocks">Empty files take no space.</Empty>}
          columns={[
            { title: "Block", kind: "main", cell: (locator) => <WhyLink id={locator} /> },
            { title: "Size", kind: "number", cell: (locator) => formatBytes(Number(locator.split("+")[1])) },
          ]}
        />
      )}
    </WithContents>
  );
}
