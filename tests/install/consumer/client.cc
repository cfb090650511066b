#include "promised/client.h"

#include <iostream>

int main() {
  promised::Loop loop;
  const promised::Client client;
  client.Create("box");
  client.Resolve("box", "box 7");
  std::cout << loop.Wait(client.Get<std::string>("box")) << '\n';
}
