#pragma once

// Signs posts as the Standard Webhooks specification says, with symmetric keys.

#include <cstdint>
#include <string>
#include <string_view>
#include <vector>

#include "absl/status/statusor.h"
#include "proto/text/text_input.h"

namespace promised::cli {

using WebhookKeys = std::vector<std::string>;

// Reads a secret from each line: base64, after an optional "whsec_". There are several while a
// receiver moves from one to the next. An error never shows a line.
absl::StatusOr<WebhookKeys> ReadWebhookKeys(api::TextInput& text);

// Returns a step's webhook-id, which is the same in every attempt and has no dot. An id may be used
// again once its step is gone, so the body counts too.
std::string WebhookIdOf(std::string_view namespace_name, std::string_view id,
                        std::string_view body);

// Returns the value of webhook-signature, which has a signature for each key.
std::string WebhookSignatureOf(const WebhookKeys& keys, std::string_view webhook_id,
                               std::int64_t timestamp, std::string_view body);

}  // namespace promised::cli
