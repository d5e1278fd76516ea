using System.Globalization;
using System.Numerics;
using System.Text.Json.Nodes;
using IrsFl.Testbed.Calibration;

namespace IrsFl.EndToEnd.Tests;

public sealed class FitTests : WarmToolTest
{
    private static string MeasuredLog => TestData.External("samples/measured/power-log.csv");

    [Fact]
    public void A_real_power_log_is_predicted_to_half_a_decibel()
    {
        var result = JsonNode.Parse(Run("fit", MeasuredLog, "--out", "room.json", "--json").Succeeded().Output)!;
        Assert.InRange((double)result["heldOutErrorDb"]!, 0.3, 0.55);
        Assert.Equal(("good", 16, 256), ((string?)result["verdict"], (int)result["groups"]!, (int)result["elements"]!));
        Assert.Equal(0.11, (double)result["nodes"]![0]!["repeatScatterDb"]!, 0.04);
        Assert.Empty(result["nodes"]![0]!["leftOut"]!.AsArray());
        Assert.Contains("predicted (dB)", File.ReadAllText(Folder["room.html"]));
    }

    [Fact]
    public void Its_weak_rows_alone_lead_to_one_of_the_best_patterns()
    {
        var lines = File.ReadAllLines(MeasuredLog);
        static double PowerDbm(string line) => double.Parse(line.Split(';')[2], CultureInfo.InvariantCulture);
        File.WriteAllLines(Folder["weak.csv"], [lines[0], .. lines.Skip(1).Where(line => PowerDbm(line) < -45)]);
        Run("fit", "weak.csv", "--out", "room.json").Succeeded();
        var pattern = (string)JsonNode.Parse(Run("plan", "room.json", "--json").Succeeded().Output)!["pattern"]!;
        var measuredDbm = lines.Where(line => line.Contains(pattern, StringComparison.OrdinalIgnoreCase)).Average(PowerDbm);
        Assert.InRange(lines.Skip(1).Max(PowerDbm) - measuredDbm, 0, 0.5);
    }

    [Fact]
    public void A_loss_by_any_name_gives_the_plan_of_its_power()
    {
        var lines = File.ReadAllLines(MeasuredLog).Skip(1).Select(line => line.Split(';')).ToArray();
        string PlanOf(string header, string sign, params string[] options)
        {
            File.WriteAllLines(Folder["log.csv"], [$"pattern;{header}", .. lines.Select(row => $"{row[1]};{sign}{row[2].TrimStart(' ', '-')}")]);
            Run(["fit", "log.csv", "--out", "room.json", .. options]).Succeeded();
            return (string)JsonNode.Parse(Run("plan", "room.json", "--json").Succeeded().Output)!["pattern"]!;
        }

        Assert.Equal(PlanOf("power (dB)", "-"), PlanOf("L (dB)", "", "--unit", "loss"));
    }

    [Fact]
    public void A_short_log_gets_no_channel_file_until_the_listed_patterns_are_measured()
    {
        Run("fit", "--list", "first.csv", "--rows", "4", "--columns", "6", "--group-rows", "2", "--count", "20").Succeeded();
        Measure("<b>a.csv", 0.7, "first.csv");
        Run("fit", "<b>a.csv", "--out", "room.npz", "--list", "more.csv").Failed(2, "Measure 44 more");
        Assert.False(File.Exists(Folder["room.npz"]));
        Assert.Contains("&lt;b&gt;a.csv cannot determine", File.ReadAllText(Folder["room.html"]));
        Run("fit", "<b>a.csv", "--list", "more.csv").Failed(2, "exists");
        Assert.DoesNotContain("good", Run("fit", "<b>a.csv", "--out", "forced.json", "--force").Succeeded().Output);
        Assert.Contains("undetermined", ChannelFile.Load(Folder["forced.json"]).Origin);

        Measure("a.csv", 0.7, "first.csv", "more.csv");
        Measure("b.csv", 1.9, "more.csv", "first.csv");
        Assert.Contains("is good", Run("fit", "a.csv", "b.csv", "--out", "room.npz", "--carrier", "5.53e9").Succeeded().Output);
        var room = ChannelFile.Load(Folder["room.npz"]);
        Assert.Equal((2, 24, 12), (room.Channels.NodeCount, room.Channels.ElementCount, room.Surface.Groups!.Distinct().Count()));
        Assert.Equal([5.53e9], room.FrequenciesHz!);

        var report = File.ReadAllText(Folder["room.html"]);
        Run("fit", "<b>a.csv", "--out", "room.npz").Failed(2, "was not written");
        Assert.Equal(report, File.ReadAllText(Folder["room.html"]));
        File.AppendAllText(Folder["a.csv"], "0x000000,-999\n");
        var again = Run("fit", "a.csv", "--out", "room.json").Succeeded();
        Assert.Contains("as invalid: line 66", again.Errors);
        Assert.Contains("room.old2.html, room.old2.npz", again.Errors);
        Assert.Equal(room.Channels.Cascade, ChannelFile.Load(Folder["room.old2.npz"]).Channels.Cascade);
    }

    private void Measure(string log, double radiansPerElement, params string[] lists)
    {
        string Row(string line)
        {
            var bits = Convert.ToInt32(line.TrimEnd(','), 16);
            Complex channel = 4;
            for (var element = 0; element < 24; element++)
            {
                var sign = 1 - (2 * ((bits >> (23 - element)) & 1));
                channel += Complex.FromPolarCoordinates(sign, radiansPerElement * element);
            }

            return line + (20 * Math.Log10(channel.Magnitude)).ToString("F2", CultureInfo.InvariantCulture);
        }

        File.WriteAllLines(Folder[log], [Lines(lists[0])[0], .. lists.SelectMany(list => Lines(list).Skip(1)).Select(Row)]);
    }
}
