#pragma once

// The mapping between "bytes plus a content type" and the forms of v1::Value.

#include <optional>
#include <string>
#include <string_view>

#include "absl/status/statusor.h"
#include "promised/v1/promised.pb.h"

namespace promised::api {

inline constexpr std::string_view kTextType = "text/plain";
inline constexpr std::string_view kJsonType = "application/json";
inline constexpr std::string_view kFormType = "application/x-www-form-urlencoded";
inline constexpr std::string_view kBytesType = "application/octet-stream";

struct ContentView {
  std::string_view type;  // Never empty.
  std::string_view data;
};

// Whether content of this media type must be JSON: application/json or a type that ends in +json,
// in any case and with any parameters.
bool IsJsonType(std::string_view type);

// The content of a text, JSON or blob value; nothing for any other form.
std::optional<ContentView> ContentOf(const v1::Value& value);

// Sets `value` to the plainest form that holds `content`.
void SetContent(ContentView content, v1::Value& value);
// The form that SetContent gives it. This is also the number of its field.
v1::Value::FormCase FormOf(ContentView content);

// Returns the value that an HTTP body with this Content-Type stands for, with text in UTF-8. It has
// yet to be validated: JSON that cannot be read is passed on as it is.
v1::Value ValueOfBody(std::string_view body, std::string_view type);

// Returns the media type that a "type" key or a --type flag means. `name` is "json", "text",
// "bytes", or a media type.
absl::StatusOr<std::string> ParseMediaType(std::string_view name);

}  // namespace promised::api
