#pragma once

#include <google/protobuf/text_format.h>

#include <stdexcept>
#include <string>

namespace promised::test {

template <typename Message>
Message Text(const std::string& text) {
  Message message;
  if (!google::protobuf::TextFormat::ParseFromString(text, &message)) {
    throw std::invalid_argument("not a " + message.GetTypeName() + ": " + text);
  }
  return message;
}

}  // namespace promised::test
