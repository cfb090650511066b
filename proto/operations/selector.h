#pragma once

// The parts that the descriptions of the operations on a selection share.

#include "proto/operations/shared_fields.h"

namespace promised::api {

void ReadSelector(Members& members, v1::Selector& selector);
absl::Status CheckSelector(const v1::Selector& selector);

inline bool ReadDryRun(Members& members) {
  return members.Read(members.Spelling("dry_run", "dry-run"), AsBool).value_or(false);
}

}  // namespace promised::api
