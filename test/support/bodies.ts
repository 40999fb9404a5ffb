/** For each catalog route whose body names a record, the bodies that name this one. */
export function bodiesNaming(id: string): Record<string, object | object[]> {
  return {
    "PUT workspaces/{uuid}/policy": { policy: {} },
    "PUT workspaces/{uuid}/members/{user}": { role: "reader" },
    "POST collections/{uuid}/tickets": { path: "file0" },
    "POST bundles/{uuid}/items": { name: "x", collection_uuid: id },
    "POST runs/{uuid}/outputs": { outputs: [id] },
    "POST bundles": { name: "x", workspace: id },
    "POST runs": [
      { name: "x", workspace: id },
      { name: "x", outputs: [id] },
      { name: "x", parent_uuid: id },
    ],
    "POST retention/run": [{ workspace: id }, {}],
    "POST retention/preview": [{ workspace: id, policy: {} }, {}],
    "POST retention/expiries": { uuids: [id] },
    "POST notices/read": { uuids: [id] },
    "POST tokens": { user: id },
    "POST frees": { ids: [id] },
    "POST forecast": { workspace: id },
    "POST /arvados/v1/collections": { owner_uuid: id },
  };
}
