import java.sql.Connection;
import java.sql.DriverManager;
import java.sql.PreparedStatement;
import java.sql.ResultSet;
import java.sql.SQLException;
import java.util.Scanner;

/** From a statement's sixth run pgJDBC names it, stops describing it and asks for some columns in binary. */
public class JdbcPages {
    static final String LISTING = "select o.id,o.ref,o.created_at,o.total from orders o where o.status<>? "
        + "order by o.id desc offset ? rows";

    public static void main(String[] args) throws SQLException {
        Scanner input = new Scanner(System.in);
        while (input.hasNext()) {
            walk(input.nextInt(), input.next());
            System.out.println("end");
        }
    }

    static void walk(int port, String scenario) throws SQLException {
        String options = switch (scenario) {
            case "autosave" -> "?autosave=always";
            case "simple" -> "?preferQueryMode=simple";
            default -> "";
        };
        String url = "jdbc:postgresql://127.0.0.1:" + port + "/postgres" + options;
        try (Connection db = DriverManager.getConnection(url, "postgres", "")) {
            db.setAutoCommit(scenario.equals("autocommit") || scenario.equals("max_rows"));
            for (int offset = 10000; offset < 10300; offset += 25) {
                page(db, scenario, offset);
                if (!db.getAutoCommit()) {
                    db.commit();
                }
            }
        }
    }

    static void page(Connection db, String scenario, int offset) throws SQLException {
        boolean capped = scenario.equals("max_rows");
        try (PreparedStatement page = db.prepareStatement(LISTING + (capped ? "" : " fetch first ? rows only"))) {
            page.setFetchSize(scenario.equals("fetch_size") ? 10 : 0);
            page.setString(1, "new");
            page.setInt(2, offset);
            if (capped) {
                page.setMaxRows(25);
            } else {
                page.setInt(3, 25);
            }
            try (ResultSet rows = page.executeQuery()) {
                while (rows.next()) {
                    for (int column = 1; column <= rows.getMetaData().getColumnCount(); column++) {
                        System.out.print(rows.getObject(column) + " ");
                    }
                    System.out.println();
                }
            }
        }
    }
}
