#include "server/runtime/inflate.h"

#include <zlib.h>

#include <array>

#include "absl/cleanup/cleanup.h"
#include "absl/strings/str_cat.h"

namespace promised::server {
namespace {

// zlib's codes for a stream with either kind of header, and for one with none.
constexpr int kWithHeader = 32 + MAX_WBITS;
constexpr int kBare = -MAX_WBITS;

absl::StatusOr<std::string> InflateAs(int format, std::string_view compressed, std::size_t limit) {
  z_stream stream{};
  if (inflateInit2(&stream, format) != Z_OK) return absl::UnavailableError("out of memory");
  const absl::Cleanup end = [&stream] { inflateEnd(&stream); };
  stream.next_in = reinterpret_cast<Bytef*>(const_cast<char*>(compressed.data()));
  stream.avail_in = compressed.size();
  std::string inflated;
  for (std::array<char, 16'384> piece{};;) {
    stream.next_out = reinterpret_cast<Bytef*>(piece.data());
    stream.avail_out = piece.size();
    const int result = inflate(&stream, Z_NO_FLUSH);
    if (result != Z_OK && result != Z_STREAM_END) {
      return absl::InvalidArgumentError("it is not whole gzip or deflate data");
    }
    const std::size_t size = piece.size() - stream.avail_out;
    if (inflated.size() + size > limit) {
      return absl::ResourceExhaustedError(
          absl::StrCat("once decompressed it is longer than the limit of ", limit, " bytes"));
    }
    inflated.append(piece.data(), size);
    if (result != Z_STREAM_END) continue;
    if (stream.avail_in == 0) return inflated;
    // gzip allows several members in a row.
    inflateReset(&stream);
  }
}

}  // namespace

absl::StatusOr<std::string> Inflate(std::string_view compressed, std::size_t limit) {
  absl::StatusOr<std::string> inflated = InflateAs(kWithHeader, compressed, limit);
  if (!absl::IsInvalidArgument(inflated.status())) return inflated;
  return InflateAs(kBare, compressed, limit);
}

}  // namespace promised::server
