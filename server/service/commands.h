#pragma once

#include "core/engine/command.h"
#include "promised/v1/promised.pb.h"

namespace promised::server {

// The command for a valid operation, whose large fields it may move from. A
// promise with no id gets a random one.
engine::Command ToCommand(v1::Operation& operation);

// The command for a valid request.
engine::Lease ToCommand(const v1::LeaseRequest& request);

// Rounds up, so that a duration above zero stays above zero.
engine::Duration ToDuration(const google::protobuf::Duration& duration);

}  // namespace promised::server
