#include "proto/rules/wire.h"

#include <google/protobuf/unknown_field_set.h>

#include <random>

#include "gtest/gtest.h"

namespace promised::api {
namespace {

using google::protobuf::UnknownField;
using google::protobuf::UnknownFieldSet;

std::string Encoded(const UnknownFieldSet& fields) {
  std::string bytes;
  EXPECT_TRUE(fields.SerializeToString(&bytes));
  return bytes;
}

TEST(WireTest, NestedMessagesOfEverySizeAreWrittenAsProtobufWritesThem) {
  for (const std::size_t size :
       {0, 1, 122, 123, 124, 125, 126, 127, 128, 16'378, 16'384, 3 << 20}) {
    const std::string bytes(size, 'x');
    std::string written = "before";
    {
      WireWriter wire(written, size + 64);
      wire.Message(300, [&] {
        wire.Number(1, UINT64_MAX - size);
        wire.Number(2, 0);
        wire.Message(3, [&] { wire.Bytes(4, bytes); });
      });
    }
    UnknownFieldSet inner;
    UnknownFieldSet middle;
    UnknownFieldSet outer;
    inner.AddLengthDelimited(4, bytes);
    middle.AddVarint(1, UINT64_MAX - size);
    middle.AddLengthDelimited(3, Encoded(inner));
    outer.AddLengthDelimited(300, Encoded(middle));
    EXPECT_TRUE(written == "before" + Encoded(outer)) << size;
  }
}

TEST(WireTest, EveryBeginningOfARandomMessageIsReadAsProtobufReadsIt) {
  std::mt19937_64 random(1);
  for (int round = 0; round < 100; ++round) {
    UnknownFieldSet fields;
    for (int i = 0; i < 6; ++i) {
      const int number = 1 + static_cast<int>(random() >> (36 + random() % 28));
      const std::uint64_t value = random() >> random() % 64;
      const std::uint64_t type = random() % 4;
      if (type == 0) fields.AddVarint(number, value);
      if (type == 1) fields.AddFixed64(number, value);
      if (type == 2) fields.AddFixed32(number, value);
      if (type == 3) fields.AddLengthDelimited(number, std::string(value % 200, 'x'));
    }
    for (std::string bytes = Encoded(fields); !bytes.empty(); bytes.pop_back()) {
      WireReader reader(bytes);
      int count = 0;
      while (const std::optional<WireReader::Field> field = reader.Next()) {
        const UnknownField& expected = fields.field(count++);
        const bool has_bytes = expected.type() == UnknownField::TYPE_LENGTH_DELIMITED;
        ASSERT_EQ(field->number, expected.number());
        ASSERT_EQ(field->varint,
                  expected.type() == UnknownField::TYPE_VARINT ? expected.varint() : 0);
        ASSERT_EQ(field->bytes.has_value(), has_bytes);
        if (has_bytes) {
          ASSERT_EQ(*field->bytes, expected.length_delimited());
        }
      }
      UnknownFieldSet parsed;
      ASSERT_EQ(reader.rest().empty(), parsed.ParseFromString(bytes));
      if (reader.rest().empty()) {
        ASSERT_EQ(count, parsed.field_count());
      }
    }
  }
}

}  // namespace
}  // namespace promised::api
