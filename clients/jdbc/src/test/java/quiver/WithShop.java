package quiver;

import java.nio.file.Path;
import java.sql.Connection;
import java.sql.ResultSet;
import java.sql.SQLException;
import java.sql.Statement;
import java.util.ArrayList;
import java.util.List;
import java.util.StringJoiner;
import org.junit.jupiter.api.AfterAll;
import org.junit.jupiter.api.BeforeAll;
import org.junit.jupiter.api.TestInstance;
import org.junit.jupiter.api.io.TempDir;

/** A server with a small shop in it, and a connection in each dialect, for each class of tests. */
@TestInstance(TestInstance.Lifecycle.PER_CLASS)
abstract class WithShop {
  private static final String SETUP =
      """
      CREATE DATAVERSE Shop;
      USE Shop;
      CREATE DATASET Customers PRIMARY KEY (id: bigint);
      INSERT INTO Customers [
        {"id": 1, "name": "Ada", "tags": ["new"], "home": {"town": "Oster"}},
        {"id": 2, "name": "O'Neil", "referrer": 1, "tags": [], "home": null},
        {"id": 3, "name": "5% Club", "referrer": 2}];
      CREATE DATASET Orders PRIMARY KEY (id: bigint);
      INSERT INTO Orders (id, customer, `value`, weight, paid, day, placed) VALUES
        (1, 1, CAST(10.5 AS DECIMAL(9, 2)), 0.5, TRUE,
          DATE '2030-12-31', TIMESTAMP '2030-12-31 08:30:00'),
        (2, 1, CAST(20 AS DECIMAL(9, 2)), 1.5, FALSE,
          DATE '2031-01-01', TIMESTAMP '2031-01-01 09:00:00.250'),
        (3, 9, NULL, 2.5, TRUE, DATE '2031-01-01', TIMESTAMP '2031-01-01 17:45:10');
      CREATE GRAPH Word AS
        VERTEX (:Customer) PRIMARY KEY (id) AS Customers,
        EDGE (:Customer)-[:TOLD]->(:Customer) SOURCE KEY (referrer) DESTINATION KEY (id)
          AS Customers;
      CREATE VIEW Reach AS
        FROM GRAPH Word (a)-[p:TOLD+]->(b) SELECT a.name AS origin, LEN(p.Edges) AS hops;
      """;

  Server server;
  Connection sqlpp;
  Connection sql;

  @BeforeAll
  void start(@TempDir Path folder) throws Exception {
    server = new Server(folder);
    sqlpp = server.connect();
    sql = server.connectAsSql();
    update(sqlpp, SETUP);
  }

  @AfterAll
  void stop() throws Exception {
    try {
      sqlpp.close();
      sql.close();
    } finally {
      server.stop();
    }
  }

  static int update(Connection connection, String text) throws SQLException {
    try (Statement statement = connection.createStatement()) {
      return statement.executeUpdate(text);
    }
  }

  static String query(Connection connection, String text) throws SQLException {
    try (Statement statement = connection.createStatement()) {
      return show(statement.executeQuery(text));
    }
  }

  /** Reads and closes {@code rows}, as {@code a,b; c,d}: the named columns, or else all. */
  static String show(ResultSet rows, String... columns) throws SQLException {
    try (rows) {
      StringJoiner lines = new StringJoiner("; ");
      while (rows.next()) {
        List<String> cells = new ArrayList<>();
        for (String column : columns) {
          cells.add(rows.getString(column));
        }
        for (int i = 1; columns.length == 0 && i <= rows.getMetaData().getColumnCount(); i++) {
          cells.add(rows.getString(i));
        }
        lines.add(String.join(",", cells));
      }
      return lines.toString();
    }
  }
}
