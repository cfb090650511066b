#pragma once

#include <span>

#include "core/engine/command.h"
#include "promised/v1/promised.pb.h"
#include "server/service/response_builder.h"

namespace promised::server {

// Gives every answer in one response. As room runs out, values become
// references, then promises are abridged and errors cut short. `chose_id` tells
// for each answer whether the server chose its id.
ResponseBuilder FillBatch(std::span<const engine::Answer> answers,
                          const std::vector<bool>& chose_id, v1::BatchResponse& out);

}  // namespace promised::server
