/** The cluster as the planner sees it. Servers and devices are named by their place in these lists. */
export interface Layout {
  readonly servers: readonly Server[];
  readonly devices: readonly Device[];
}

export interface Server {
  readonly uuid: string;
  readonly url: string;
  /** An Arvados keepstore, which knows no SHA-256 blocks. */
  readonly md5Only: boolean;
}

/** A volume, once, however many keepstores mount it. */
export interface Device {
  readonly uuid: string;
  readonly replication: number;
  readonly classes: readonly string[];
  /**
   * Only an `online` device's replicas are known. One that is `away` keeps its place in the order, so that a brief
   * outage causes no copying. One that is `gone` has been away for longer than `DownGracePeriod`, and loses it.
   */
  readonly presence: "online" | "away" | "gone";
  readonly draining: boolean;
  /** No list of an earlier pass can act on it any more, so a replica here may justify trashing another. */
  readonly fenced: boolean;
  readonly mounts: readonly DeviceMount[];
}

export interface DeviceMount {
  readonly server: number;
  readonly readable: boolean;
  /** For a device that is away: whether it would be, by the config. */
  readonly writable: boolean;
  readonly trashable: boolean;
}
