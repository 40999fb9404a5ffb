const PERMISSION = "keepstore/collect/permission";
const LATE = ["keepstore/background", "of an earlier pass is dropped"];

export default {
  "the replicas that stay are read first": [
    "balancer/steps/verify",
    "intact[at] !== true",
    "false",
    "balancer/replicas",
    "one that is to remain is corrupt",
  ],
  "no answer is no proof": [
    "balancer/steps/verify",
    "catch((): boolean[] => [])",
    "catch(() => blocks.map(() => true))",
    "balancer/replicas",
    "gets no answer",
  ],
  "a new pass drops the pending list": [PERMISSION, "keepstore.fenced = trashList.drop();", "", ...LATE],
  "a late list is refused": [PERMISSION, "nonce !== saved.value.mark?.nonce", "false", ...LATE],
  "the simulation notices a missing fence": [
    PERMISSION,
    "if (nonce !== saved.value.mark?.nonce) throw superseded();",
    "if (nonce !== saved.value.mark?.nonce) return;",
    "simulation/stories",
    "a list that comes late",
  ],
  "a keepstore that was not fenced counts for nothing": [
    "balancer/steps/fence",
    "        keepstore.error = messageOf(error);\n      }\n    }),\n  );\n  return mark;",
    "}}));return mark;",
    "balancer/replicas",
    "could not be fenced",
  ],
  "a check of the others expires": [
    "keepstore/collect/trash-requests",
    "&& !verifiedLately",
    "&& false",
    "keepstore/background",
    "three hours old",
  ],
  "a volume remembers the latest pass": [
    PERMISSION,
    "if (isOutranked(keepstore, mark))",
    "if (false)",
    "simulation/stories",
    "knows to be old",
  ],
};
