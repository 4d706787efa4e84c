package quiver;

import static org.junit.jupiter.api.Assertions.assertEquals;
import static org.junit.jupiter.api.Assertions.assertThrows;
import static org.junit.jupiter.api.Assertions.assertTrue;

import java.sql.SQLException;
import org.junit.jupiter.api.Test;
import org.junit.jupiter.params.ParameterizedTest;
import org.junit.jupiter.params.provider.CsvFileSource;

/** The forms of SQL that BI tools generate. */
class ToolSqlTest extends WithShop {
  @ParameterizedTest
  @CsvFileSource(resources = "/tool-queries.txt", delimiterString = "=>", quoteCharacter = '~')
  void queriesGiveTheirRows(String text, String rows) throws SQLException {
    assertEquals(rows.replace("no rows", ""), query(sql, text));
  }

  @Test
  void probesForTemporaryTablesFailCleanly() {
    String probe = "SELECT * INTO \"#Tableau_1_Connect\" FROM (SELECT 1 AS \"COL\") \"CHECKTEMP\"";
    SQLException error = assertThrows(SQLException.class, () -> update(sql, probe));
    assertTrue(error.getMessage().contains("INTO` is not supported"), error.getMessage());
  }

  @Test
  void theSameTextIsReadInTheDialectOfEachConnection() throws SQLException {
    String text = "SELECT \"name\" AS x FROM Shop.Customers WHERE id = 1";
    for (int round = 0; round < 2; round++) {
      assertEquals("Ada", query(sql, text));
      assertEquals("name", query(sqlpp, text));
    }
    assertEquals("Ada", query(sqlpp, "SET quiver.dialect = 'sql'; " + text));
  }
}
