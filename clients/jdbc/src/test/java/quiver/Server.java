package quiver;

import static java.nio.charset.StandardCharsets.UTF_8;
import static org.junit.jupiter.api.Assertions.assertEquals;
import static org.junit.jupiter.api.Assertions.assertNotNull;

import java.io.BufferedReader;
import java.io.IOException;
import java.io.InputStream;
import java.net.URI;
import java.nio.file.Files;
import java.nio.file.Path;
import java.sql.Connection;
import java.sql.DriverManager;
import java.sql.SQLException;
import java.util.ArrayList;
import java.util.List;

/** A {@code quiver serve} process on free loopback ports, with its store in a folder. */
final class Server {
  static final String BINARY = System.getProperty("quiver.binary");

  private final Process process;
  private final URI flight;
  private final URI http;

  Server(Path folder, String... options) throws IOException {
    List<String> command = new ArrayList<>(List.of(BINARY, "serve", "--memory", "1GiB"));
    command.addAll(List.of("--listen", "127.0.0.1:0", "--http", "127.0.0.1:0"));
    command.addAll(List.of("--store", folder.resolve("store").toString()));
    command.addAll(List.of(options));
    Path log = folder.resolve("server.log");
    process = new ProcessBuilder(command).redirectError(log.toFile()).start();
    Runtime.getRuntime().addShutdownHook(new Thread(process::destroy));
    BufferedReader output = process.inputReader(UTF_8);
    flight = address(output.readLine(), log);
    http = address(output.readLine(), log);
  }

  private static URI address(String line, Path log) throws IOException {
    assertNotNull(line, "the server did not start: " + Files.readString(log));
    return URI.create(line.substring(line.lastIndexOf(' ') + 1));
  }

  /** Without parameters, so with TLS. */
  String bareUrl() {
    return "jdbc:arrow-flight-sql://" + flight.getAuthority();
  }

  String url() {
    return bareUrl() + "?useEncryption=false";
  }

  Connection connect() throws SQLException {
    return DriverManager.getConnection(url());
  }

  Connection connectAsSql() throws SQLException {
    return DriverManager.getConnection(url() + "&quiver.dialect=sql");
  }

  /** Returns once the server's own metrics count this many running queries. */
  void awaitRunning(int count) throws IOException, InterruptedException {
    while (true) {
      try (InputStream metrics = http.resolve("/metrics").toURL().openStream()) {
        String text = new String(metrics.readAllBytes(), UTF_8);
        if (text.lines().anyMatch(("quiver_requests_running " + count)::equals)) {
          return;
        }
      }
      Thread.sleep(20);
    }
  }

  void stop() throws InterruptedException {
    process.destroy();
    assertEquals(0, process.waitFor());
  }
}
