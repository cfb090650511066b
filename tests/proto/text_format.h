#pragma once

#include <google/protobuf/text_format.h>

#include <stdexcept>
#include <string>

namespace promised::test {

template <typename Message>
Message Text(const std::string& text) {
  Message message;
  if (!google::protobuf::TextFormat::ParseFromString(text, &message)) {
    throw std::invalid_argument("not a " + std::string(message.GetTypeName()) + ": " + text);
  }
  return message;
}

// The reverse, on one line. Newer releases of Protocol Buffers vary DebugString on purpose.
inline std::string ToText(const google::protobuf::Message& message) {
  google::protobuf::TextFormat::Printer printer;
  printer.SetSingleLineMode(true);
  std::string text;
  if (!printer.PrintToString(message, &text)) throw std::invalid_argument("unprintable message");
  if (text.ends_with(' ')) text.pop_back();
  return text;
}

}  // namespace promised::test
