"""Usage: flood.py ADDRESS METHOD (gzip | plain). With no token, sends 256 MiB of zeros on each of
eight connections at once. It fails if any call succeeds."""

import concurrent.futures
import sys

import grpc

address, method, encoding = sys.argv[1:]
request = bytes(256 << 20)


def is_refused(_number: int) -> bool:
    options = [("grpc.enable_http_proxy", 0), ("grpc.use_local_subchannel_pool", 1)]
    compression = grpc.Compression.Gzip if encoding == "gzip" else None
    with grpc.insecure_channel(address, options) as channel:
        try:
            channel.unary_unary("/" + method)(request, timeout=120, compression=compression)
        except grpc.RpcError as error:
            return error.code() not in (grpc.StatusCode.UNAVAILABLE,
                                        grpc.StatusCode.DEADLINE_EXCEEDED)
    return False


with concurrent.futures.ThreadPoolExecutor(8) as pool:
    sys.exit(0 if all(pool.map(is_refused, range(8))) else "a call was not refused")
