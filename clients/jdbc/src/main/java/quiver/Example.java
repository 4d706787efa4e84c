package quiver;

import java.io.PrintStream;
import java.sql.Connection;
import java.sql.DriverManager;
import java.sql.PreparedStatement;
import java.sql.ResultSet;
import java.sql.SQLException;
import java.sql.Statement;
import java.util.Properties;

/** Defines a graph in gSQL++, and then reads a view of it in plain SQL, as a BI tool would. */
public final class Example {
  private static final String SETUP =
      """
      DROP DATAVERSE JdbcExample IF EXISTS;
      CREATE DATAVERSE JdbcExample;
      USE JdbcExample;
      CREATE DATASET Staff PRIMARY KEY (id: bigint);
      INSERT INTO Staff [
        {"id": 1, "role": "director"}, {"id": 2, "role": "manager", "boss": 1},
        {"id": 3, "role": "analyst", "boss": 2}, {"id": 4, "role": "designer", "boss": 2}];
      CREATE GRAPH Chart AS
        VERTEX (:Post) PRIMARY KEY (id) AS Staff,
        EDGE (:Post)-[:LEADS]->(:Post) SOURCE KEY (boss) DESTINATION KEY (id) AS Staff;
      CREATE VIEW Reports AS
        FROM GRAPH Chart (a)-[p:LEADS+]->(b)
        SELECT a.role AS leader, b.role AS member, LEN(p.Edges) AS levels;
      """;

  private Example() {}

  /** Takes the server's JDBC URL. */
  public static void main(String[] arguments) throws SQLException {
    if (arguments.length != 1) {
      System.err.println("usage: Example jdbc:arrow-flight-sql://HOST:PORT?useEncryption=false");
      System.exit(2);
    }
    run(arguments[0], System.out);
  }

  static void run(String url, PrintStream out) throws SQLException {
    try (Connection connection = DriverManager.getConnection(url);
        Statement statement = connection.createStatement()) {
      statement.executeUpdate(SETUP);
    }

    Properties sql = new Properties();
    sql.setProperty("quiver.dialect", "sql");
    String teams =
        "SELECT leader, COUNT(*) AS members FROM JdbcExample.Reports"
            + " WHERE levels <= ? GROUP BY 1 ORDER BY 2 DESC";
    try (Connection connection = DriverManager.getConnection(url, sql);
        PreparedStatement query = connection.prepareStatement(teams)) {
      query.setInt(1, 2);
      try (ResultSet rows = query.executeQuery()) {
        while (rows.next()) {
          out.println(rows.getString("leader") + " leads " + rows.getLong("members"));
        }
      }
    }
  }
}
