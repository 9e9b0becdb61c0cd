/*M!999999\- enable the sandbox mode */ 
/*!40101 SET @OLD_CHARACTER_SET_CLIENT=@@CHARACTER_SET_CLIENT */;
/*!40101 SET @OLD_CHARACTER_SET_RESULTS=@@CHARACTER_SET_RESULTS */;
/*!40101 SET @OLD_COLLATION_CONNECTION=@@COLLATION_CONNECTION */;
/*!40101 SET NAMES utf8mb4 */;
/*!40103 SET @OLD_TIME_ZONE=@@TIME_ZONE */;
/*!40103 SET TIME_ZONE='+00:00' */;
/*!40014 SET @OLD_UNIQUE_CHECKS=@@UNIQUE_CHECKS, UNIQUE_CHECKS=0 */;
/*!40014 SET @OLD_FOREIGN_KEY_CHECKS=@@FOREIGN_KEY_CHECKS, FOREIGN_KEY_CHECKS=0 */;
/*!40101 SET @OLD_SQL_MODE=@@SQL_MODE, SQL_MODE='NO_AUTO_VALUE_ON_ZERO' */;
/*!40111 SET @OLD_SQL_NOTES=@@SQL_NOTES, SQL_NOTES=0 */;
DROP TABLE IF EXISTS `caprail_changes`;
/*!40101 SET @saved_cs_client     = @@character_set_client */;
/*!40101 SET character_set_client = utf8mb4 */;
CREATE TABLE `caprail_changes` (
  `id` bigint(20) NOT NULL AUTO_INCREMENT,
  `seq` bigint(20) DEFAULT NULL,
  `tracked` varchar(64) NOT NULL,
  `logged_at` bigint(20) NOT NULL,
  `old_row` longtext DEFAULT NULL,
  `new_row` longtext DEFAULT NULL,
  PRIMARY KEY (`id`),
  KEY `seq` (`seq`,`id`),
  KEY `tracked` (`tracked`,`seq`)
) ENGINE=InnoDB AUTO_INCREMENT=8 DEFAULT CHARSET=utf8mb4 COLLATE=utf8mb4_general_ci;
/*!40101 SET character_set_client = @saved_cs_client */;
LOCK TABLES `caprail_changes` WRITE;
/*!40000 ALTER TABLE `caprail_changes` DISABLE KEYS */;
INSERT INTO `caprail_changes` VALUES (1,1,'item_4a33eacd5fa6',1797757370000,NULL,NULL);
INSERT INTO `caprail_changes` VALUES (2,2,'item_4a33eacd5fa6',1797757370000,NULL,'{\"id\": \"1\", \"tenant\": \"acme\", \"maker_id\": \"1\", \"name\": \"anvil \\\"𝄞\\\"\", \"price\": \"20.10\", \"weight\": \"0.1\", \"sold\": \"1\", \"due\": \"2024-03-01\", \"made\": \"2024-03-01 06:30:00.123456\", \"photo\": \"00FF\", \"attrs\": \"7B2273697A65223A337D\", \"secret\": null}');
INSERT INTO `caprail_changes` VALUES (3,3,'item_4a33eacd5fa6',1797757370000,NULL,'{\"id\": \"2\", \"tenant\": \"acme\", \"maker_id\": \"1\", \"name\": \"100% horn\", \"price\": \"0.20\", \"weight\": null, \"sold\": \"0\", \"due\": null, \"made\": \"2024-03-02 00:00:00.000000\", \"photo\": null, \"attrs\": null, \"secret\": null}');
INSERT INTO `caprail_changes` VALUES (4,4,'item_4a33eacd5fa6',1797757370000,NULL,'{\"id\": \"9007199254740993\", \"tenant\": \"acme\", \"maker_id\": \"2\", \"name\": \"rope\", \"price\": \"5.00\", \"weight\": null, \"sold\": null, \"due\": null, \"made\": \"2024-03-03 00:00:00.000000\", \"photo\": null, \"attrs\": null, \"secret\": null}');
INSERT INTO `caprail_changes` VALUES (5,5,'item_4a33eacd5fa6',1797757370000,NULL,'{\"id\": \"4\", \"tenant\": \"acme\", \"maker_id\": null, \"name\": \"chalk\", \"price\": null, \"weight\": null, \"sold\": null, \"due\": null, \"made\": null, \"photo\": null, \"attrs\": null, \"secret\": null}');
INSERT INTO `caprail_changes` VALUES (6,6,'item_4a33eacd5fa6',1797757370000,'{\"id\": \"1\", \"tenant\": \"acme\", \"maker_id\": \"1\", \"name\": \"anvil \\\"𝄞\\\"\", \"price\": \"20.10\", \"weight\": \"0.1\", \"sold\": \"1\", \"due\": \"2024-03-01\", \"made\": \"2024-03-01 06:30:00.123456\", \"photo\": \"00FF\", \"attrs\": \"7B2273697A65223A337D\", \"secret\": null}','{\"id\": \"1\", \"tenant\": \"acme\", \"maker_id\": \"1\", \"name\": \"anvil \\\"𝄞\\\"\", \"price\": \"20.10\", \"weight\": \"0.1\", \"sold\": \"0\", \"due\": \"2024-03-01\", \"made\": \"2024-03-01 06:30:00.123456\", \"photo\": \"00FF\", \"attrs\": \"7B2273697A65223A337D\", \"secret\": null}');
INSERT INTO `caprail_changes` VALUES (7,7,'item_4a33eacd5fa6',1797757370000,'{\"id\": \"4\", \"tenant\": \"acme\", \"maker_id\": null, \"name\": \"chalk\", \"price\": null, \"weight\": null, \"sold\": null, \"due\": null, \"made\": null, \"photo\": null, \"attrs\": null, \"secret\": null}',NULL);
/*!40000 ALTER TABLE `caprail_changes` ENABLE KEYS */;
UNLOCK TABLES;
DROP TABLE IF EXISTS `caprail_log`;
/*!40101 SET @saved_cs_client     = @@character_set_client */;
/*!40101 SET character_set_client = utf8mb4 */;
CREATE TABLE `caprail_log` (
  `id` bigint(20) NOT NULL,
  `format` bigint(20) NOT NULL,
  `epoch` char(8) NOT NULL,
  `head` bigint(20) NOT NULL,
  PRIMARY KEY (`id`)
) ENGINE=InnoDB DEFAULT CHARSET=utf8mb4 COLLATE=utf8mb4_general_ci;
/*!40101 SET character_set_client = @saved_cs_client */;
LOCK TABLES `caprail_log` WRITE;
/*!40000 ALTER TABLE `caprail_log` DISABLE KEYS */;
INSERT INTO `caprail_log` VALUES (1,1,'2252adf5',7);
/*!40000 ALTER TABLE `caprail_log` ENABLE KEYS */;
UNLOCK TABLES;
DROP TABLE IF EXISTS `caprail_tracked`;
/*!40101 SET @saved_cs_client     = @@character_set_client */;
/*!40101 SET character_set_client = utf8mb4 */;
CREATE TABLE `caprail_tracked` (
  `name` varchar(64) NOT NULL,
  `definition` varchar(64) NOT NULL,
  `pruned` bigint(20) NOT NULL,
  PRIMARY KEY (`name`)
) ENGINE=InnoDB DEFAULT CHARSET=utf8mb4 COLLATE=utf8mb4_general_ci;
/*!40101 SET character_set_client = @saved_cs_client */;
LOCK TABLES `caprail_tracked` WRITE;
/*!40000 ALTER TABLE `caprail_tracked` DISABLE KEYS */;
INSERT INTO `caprail_tracked` VALUES ('item_4a33eacd5fa6','005878e18f34',1);
/*!40000 ALTER TABLE `caprail_tracked` ENABLE KEYS */;
UNLOCK TABLES;
DROP TABLE IF EXISTS `item`;
/*!40101 SET @saved_cs_client     = @@character_set_client */;
/*!40101 SET character_set_client = utf8mb4 */;
CREATE TABLE `item` (
  `id` bigint(20) NOT NULL,
  `tenant` varchar(20) NOT NULL,
  `maker_id` int(11) DEFAULT NULL,
  `name` varchar(80) NOT NULL,
  `price` decimal(10,2) DEFAULT NULL,
  `weight` double DEFAULT NULL,
  `sold` tinyint(1) DEFAULT NULL,
  `due` date DEFAULT NULL,
  `made` datetime(6) DEFAULT NULL,
  `photo` blob DEFAULT NULL,
  `attrs` longtext CHARACTER SET utf8mb4 COLLATE utf8mb4_bin DEFAULT NULL CHECK (json_valid(`attrs`)),
  `secret` varchar(20) DEFAULT NULL,
  PRIMARY KEY (`id`),
  KEY `maker_id` (`maker_id`),
  CONSTRAINT `item_ibfk_1` FOREIGN KEY (`maker_id`) REFERENCES `maker` (`id`)
) ENGINE=InnoDB DEFAULT CHARSET=utf8mb4 COLLATE=utf8mb4_general_ci;
/*!40101 SET character_set_client = @saved_cs_client */;
LOCK TABLES `item` WRITE;
/*!40000 ALTER TABLE `item` DISABLE KEYS */;
INSERT INTO `item` VALUES (1,'acme',1,'anvil \"𝄞\"',20.10,0.1,0,'2024-03-01','2024-03-01 06:30:00.123456',0x00FF,'{\"size\":3}',NULL);
INSERT INTO `item` VALUES (2,'acme',1,'100% horn',0.20,NULL,0,NULL,'2024-03-02 00:00:00.000000',NULL,NULL,NULL);
INSERT INTO `item` VALUES (7,'globex',1,'lantern',NULL,NULL,NULL,NULL,NULL,NULL,NULL,'hidden');
INSERT INTO `item` VALUES (9007199254740993,'acme',2,'rope',5.00,NULL,NULL,NULL,'2024-03-03 00:00:00.000000',NULL,NULL,NULL);
/*!40000 ALTER TABLE `item` ENABLE KEYS */;
UNLOCK TABLES;
/*!50003 SET @saved_cs_client      = @@character_set_client */ ;
/*!50003 SET @saved_cs_results     = @@character_set_results */ ;
/*!50003 SET @saved_col_connection = @@collation_connection */ ;
/*!50003 SET character_set_client  = utf8mb4 */ ;
/*!50003 SET character_set_results = utf8mb4 */ ;
/*!50003 SET collation_connection  = utf8mb4_general_ci */ ;
/*!50003 SET @saved_sql_mode       = @@sql_mode */ ;
/*!50003 SET sql_mode              = 'STRICT_ALL_TABLES,NO_ENGINE_SUBSTITUTION' */ ;
DELIMITER ;;
/*!50003 CREATE*/ /*!50017 DEFINER=`root`@`localhost`*/ /*!50003 TRIGGER caprail_item_4a33eacd5fa6_insert AFTER insert ON `item` FOR EACH ROW
    INSERT INTO caprail_changes (tracked, logged_at, old_row, new_row)
    VALUES ('item_4a33eacd5fa6', UNIX_TIMESTAMP() * 1000, NULL, JSON_OBJECT(
        'id', CAST(NEW.`id` AS CHAR CHARACTER SET utf8mb4),
        'tenant', CAST(NEW.`tenant` AS CHAR CHARACTER SET utf8mb4),
        'maker_id', CAST(NEW.`maker_id` AS CHAR CHARACTER SET utf8mb4),
        'name', CAST(NEW.`name` AS CHAR CHARACTER SET utf8mb4),
        'price', CAST(NEW.`price` AS CHAR CHARACTER SET utf8mb4),
        'weight', CAST(NEW.`weight` AS CHAR CHARACTER SET utf8mb4),
        'sold', CAST((NEW.`sold` <> 0) AS CHAR CHARACTER SET utf8mb4),
        'due', CAST(NEW.`due` AS CHAR CHARACTER SET utf8mb4),
        'made', CAST(NEW.`made` AS CHAR CHARACTER SET utf8mb4),
        'photo', HEX(NEW.`photo`),
        'attrs', HEX(CONVERT(NEW.`attrs` USING utf8mb4)),
        'secret', CAST(NEW.`secret` AS CHAR CHARACTER SET utf8mb4))) 
*/;;
DELIMITER ;
/*!50003 SET sql_mode              = @saved_sql_mode */ ;
/*!50003 SET character_set_client  = @saved_cs_client */ ;
/*!50003 SET character_set_results = @saved_cs_results */ ;
/*!50003 SET collation_connection  = @saved_col_connection */ ;
/*!50003 SET @saved_cs_client      = @@character_set_client */ ;
/*!50003 SET @saved_cs_results     = @@character_set_results */ ;
/*!50003 SET @saved_col_connection = @@collation_connection */ ;
/*!50003 SET character_set_client  = utf8mb4 */ ;
/*!50003 SET character_set_results = utf8mb4 */ ;
/*!50003 SET collation_connection  = utf8mb4_general_ci */ ;
/*!50003 SET @saved_sql_mode       = @@sql_mode */ ;
/*!50003 SET sql_mode              = 'STRICT_ALL_TABLES,NO_ENGINE_SUBSTITUTION' */ ;
DELIMITER ;;
/*!50003 CREATE*/ /*!50017 DEFINER=`root`@`localhost`*/ /*!50003 TRIGGER caprail_item_4a33eacd5fa6_update AFTER update ON `item` FOR EACH ROW
    INSERT INTO caprail_changes (tracked, logged_at, old_row, new_row)
    VALUES ('item_4a33eacd5fa6', UNIX_TIMESTAMP() * 1000, JSON_OBJECT(
        'id', CAST(OLD.`id` AS CHAR CHARACTER SET utf8mb4),
        'tenant', CAST(OLD.`tenant` AS CHAR CHARACTER SET utf8mb4),
        'maker_id', CAST(OLD.`maker_id` AS CHAR CHARACTER SET utf8mb4),
        'name', CAST(OLD.`name` AS CHAR CHARACTER SET utf8mb4),
        'price', CAST(OLD.`price` AS CHAR CHARACTER SET utf8mb4),
        'weight', CAST(OLD.`weight` AS CHAR CHARACTER SET utf8mb4),
        'sold', CAST((OLD.`sold` <> 0) AS CHAR CHARACTER SET utf8mb4),
        'due', CAST(OLD.`due` AS CHAR CHARACTER SET utf8mb4),
        'made', CAST(OLD.`made` AS CHAR CHARACTER SET utf8mb4),
        'photo', HEX(OLD.`photo`),
        'attrs', HEX(CONVERT(OLD.`attrs` USING utf8mb4)),
        'secret', CAST(OLD.`secret` AS CHAR CHARACTER SET utf8mb4)), JSON_OBJECT(
        'id', CAST(NEW.`id` AS CHAR CHARACTER SET utf8mb4),
        'tenant', CAST(NEW.`tenant` AS CHAR CHARACTER SET utf8mb4),
        'maker_id', CAST(NEW.`maker_id` AS CHAR CHARACTER SET utf8mb4),
        'name', CAST(NEW.`name` AS CHAR CHARACTER SET utf8mb4),
        'price', CAST(NEW.`price` AS CHAR CHARACTER SET utf8mb4),
        'weight', CAST(NEW.`weight` AS CHAR CHARACTER SET utf8mb4),
        'sold', CAST((NEW.`sold` <> 0) AS CHAR CHARACTER SET utf8mb4),
        'due', CAST(NEW.`due` AS CHAR CHARACTER SET utf8mb4),
        'made', CAST(NEW.`made` AS CHAR CHARACTER SET utf8mb4),
        'photo', HEX(NEW.`photo`),
        'attrs', HEX(CONVERT(NEW.`attrs` USING utf8mb4)),
        'secret', CAST(NEW.`secret` AS CHAR CHARACTER SET utf8mb4))) 
*/;;
DELIMITER ;
/*!50003 SET sql_mode              = @saved_sql_mode */ ;
/*!50003 SET character_set_client  = @saved_cs_client */ ;
/*!50003 SET character_set_results = @saved_cs_results */ ;
/*!50003 SET collation_connection  = @saved_col_connection */ ;
/*!50003 SET @saved_cs_client      = @@character_set_client */ ;
/*!50003 SET @saved_cs_results     = @@character_set_results */ ;
/*!50003 SET @saved_col_connection = @@collation_connection */ ;
/*!50003 SET character_set_client  = utf8mb4 */ ;
/*!50003 SET character_set_results = utf8mb4 */ ;
/*!50003 SET collation_connection  = utf8mb4_general_ci */ ;
/*!50003 SET @saved_sql_mode       = @@sql_mode */ ;
/*!50003 SET sql_mode              = 'STRICT_ALL_TABLES,NO_ENGINE_SUBSTITUTION' */ ;
DELIMITER ;;
/*!50003 CREATE*/ /*!50017 DEFINER=`root`@`localhost`*/ /*!50003 TRIGGER caprail_item_4a33eacd5fa6_delete AFTER delete ON `item` FOR EACH ROW
    INSERT INTO caprail_changes (tracked, logged_at, old_row, new_row)
    VALUES ('item_4a33eacd5fa6', UNIX_TIMESTAMP() * 1000, JSON_OBJECT(
        'id', CAST(OLD.`id` AS CHAR CHARACTER SET utf8mb4),
        'tenant', CAST(OLD.`tenant` AS CHAR CHARACTER SET utf8mb4),
        'maker_id', CAST(OLD.`maker_id` AS CHAR CHARACTER SET utf8mb4),
        'name', CAST(OLD.`name` AS CHAR CHARACTER SET utf8mb4),
        'price', CAST(OLD.`price` AS CHAR CHARACTER SET utf8mb4),
        'weight', CAST(OLD.`weight` AS CHAR CHARACTER SET utf8mb4),
        'sold', CAST((OLD.`sold` <> 0) AS CHAR CHARACTER SET utf8mb4),
        'due', CAST(OLD.`due` AS CHAR CHARACTER SET utf8mb4),
        'made', CAST(OLD.`made` AS CHAR CHARACTER SET utf8mb4),
        'photo', HEX(OLD.`photo`),
        'attrs', HEX(CONVERT(OLD.`attrs` USING utf8mb4)),
        'secret', CAST(OLD.`secret` AS CHAR CHARACTER SET utf8mb4)), NULL) 
*/;;
DELIMITER ;
/*!50003 SET sql_mode              = @saved_sql_mode */ ;
/*!50003 SET character_set_client  = @saved_cs_client */ ;
/*!50003 SET character_set_results = @saved_cs_results */ ;
/*!50003 SET collation_connection  = @saved_col_connection */ ;
DROP TABLE IF EXISTS `maker`;
/*!40101 SET @saved_cs_client     = @@character_set_client */;
/*!40101 SET character_set_client = utf8mb4 */;
CREATE TABLE `maker` (
  `id` int(11) NOT NULL,
  `name` varchar(50) NOT NULL,
  PRIMARY KEY (`id`)
) ENGINE=InnoDB DEFAULT CHARSET=utf8mb4 COLLATE=utf8mb4_general_ci;
/*!40101 SET character_set_client = @saved_cs_client */;
LOCK TABLES `maker` WRITE;
/*!40000 ALTER TABLE `maker` DISABLE KEYS */;
INSERT INTO `maker` VALUES (1,'Forge');
INSERT INTO `maker` VALUES (2,'Ropery');
/*!40000 ALTER TABLE `maker` ENABLE KEYS */;
UNLOCK TABLES;
/*!40103 SET TIME_ZONE=@OLD_TIME_ZONE */;
/*!40101 SET SQL_MODE=@OLD_SQL_MODE */;
/*!40014 SET FOREIGN_KEY_CHECKS=@OLD_FOREIGN_KEY_CHECKS */;
/*!40014 SET UNIQUE_CHECKS=@OLD_UNIQUE_CHECKS */;
/*!40101 SET CHARACTER_SET_CLIENT=@OLD_CHARACTER_SET_CLIENT */;
/*!40101 SET CHARACTER_SET_RESULTS=@OLD_CHARACTER_SET_RESULTS */;
/*!40101 SET COLLATION_CONNECTION=@OLD_COLLATION_CONNECTION */;
/*!40111 SET SQL_NOTES=@OLD_SQL_NOTES */;
-- A position in a watch of documents lasts an hour, so the log is as young as when it was dumped.
UPDATE caprail_changes SET logged_at = UNIX_TIMESTAMP() * 1000;
