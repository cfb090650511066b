#pragma once

// Makes a page of a topic's items, from what the engine has given and what the store keeps.

#include <string>

#include "absl/status/statusor.h"
#include "core/engine/command.h"
#include "promised/v1/promised.pb.h"
#include "server/store/store.h"

namespace promised::server {

class ResponseBuilder;

// The request must be valid, but for its cursor.
absl::StatusOr<engine::ReadTopic> ToCommand(const v1::ReadTopicRequest& request);

// For a view that has no items to read from the store. The builder must have room for it.
void AddTopicPage(const engine::TopicView& view, ResponseBuilder& builder, v1::TopicPage& out);

// For any other. The page fills a response.
absl::Status ReadTopicPage(const engine::TopicView& view, StoreSnapshot& snapshot,
                           v1::TopicPage& out);

}  // namespace promised::server
