<?php

// PDO names each statement anew and deallocates it by SQL. Query builders write LIMIT and OFFSET as literals.

const LISTING = 'select * from "orders" where "status" <> ? order by "created_at" desc, "id" desc';

while (fscanf(STDIN, '%d %s', $port, $scenario) === 2) {
    $db = new PDO("pgsql:port=$port", options: [PDO::ATTR_EMULATE_PREPARES => $scenario === 'emulated']);
    foreach (range(10000, 10275, 25) as $offset) {
        if ($scenario === 'count') {
            $count = $db->prepare('select count(*) as aggregate from "orders" where "status" <> ?');
            $count->execute(['new']);
            echo $count->fetchColumn(), "\n";
        }
        if ($scenario === 'bound') {
            $page = $db->prepare(LISTING . ' limit ? offset ?');
            $page->execute(['new', 25, $offset]);
        } else {
            $page = $db->prepare(LISTING . " limit 25 offset $offset");
            $page->execute(['new']);
        }
        foreach ($page->fetchAll(PDO::FETCH_ASSOC) as $row) {
            echo json_encode($row), "\n";
        }
    }
    $db = $page = $count = null;
    echo "end\n";
}
