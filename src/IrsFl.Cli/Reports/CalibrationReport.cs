using System.Numerics;
using IrsFl.Testbed;
using IrsFl.Testbed.Calibration;
using static IrsFl.Cli.Reports.HtmlPage;

namespace IrsFl.Cli.Reports;

internal static class CalibrationReport
{
    private const int MostPhaseMaps = 16;

    public static string[] NodeHeaders { get; } =
    ["node", "SNR (dB)", "delay spread (ns)", "error (dB)", "jitter (deg)", "wander (deg/sqrt s)"];

    public static IEnumerable<string[]> NodeRows(CalibrationQuality quality) =>
        quality.Nodes.Select(
            (node, index) =>
                new[]
                {
                    $"{index}",
                    Show(node.SnrDb, "F1"),
                    Show(node.DelaySpreadNs, "F0"),
                    Show(node.PredictionErrorDb, "F1"),
                    Show(node.PhaseJitterDeg, "F1"),
                    Show(node.WanderDegPerRootS, "F1"),
                }
        );

    public static string[] Headlines(ChannelFile calibration)
    {
        var (quality, dead) = (calibration.Measurement!.Quality, calibration.Surface.DeadElements);
        var elementSnr = $"element SNR {Show(quality.ElementSnrDb, "F1", "dB")}";
        return
        [
            $"{quality.PatternCount} patterns in {quality.DurationS:F1} s. Error on unseen patterns: {quality.PredictionErrorDb:F1} dB.",
            "Dead or stuck elements: "
                + (
                    calibration.Channels.ElementCount == 0 ? "not checked, since the surface is not driven."
                    : calibration.Surface.Groups is not null ? "cannot tell, since elements were grouped."
                    : !quality.CanTellDeadElements
                        ? $"the SNR is too low to tell ({elementSnr}). Raise the power or calibration.pilot_symbols."
                    : $"{(dead.Count == 0 ? "none" : string.Join(", ", dead))} ({elementSnr})."
                ),
        ];
    }

    public static void Write(ChannelFile calibration, string path)
    {
        var (channels, measurement) = (calibration.Channels, calibration.Measurement!);
        var (bench, quality, count) = (measurement.Bench, measurement.Quality, channels.SubcarrierCount);
        var page = new HtmlPage($"irsfl calibration: {bench.CarrierHz / 1e9:G6} GHz, {channels.NodeCount} nodes")
            .Notice(bench.Simulated, SimulatedLabel.Notice(null))
            .Paragraph($"{bench.Irs}, measured {measurement.CreatedUtc:yyyy-MM-dd HH:mm} UTC with {bench.Levels}.");
        Array.ForEach(Headlines(calibration), line => page.Paragraph(line));
        Chart magnitudes = new("offset from the carrier (MHz)", "SNR (dB)"),
            phases = new("offset from the carrier (MHz)", "phase (deg)"),
            drifts = new("time (s)", "phase (deg)");
        double[] offsetsMhz = [.. measurement.FrequenciesHz.Values.Select(hertz => (hertz - bench.CarrierHz) / 1e6)];
        var drift = quality.ReferencePhasesDeg.Values.Chunk(quality.ReferenceTimesS.Values.Length).ToArray();
        foreach (var (node, response) in measurement.StateZero.AsComplex("stateZero", "K x N", -1, -1).Chunk(count).Index())
        {
            magnitudes.Line(
                $"node {node}",
                offsetsMhz.Zip(response.Select(value => Units.ToDb(value.Power() / measurement.NoisePower)))
            );
            phases.Line($"node {node}", offsetsMhz.Zip(UnwrappedDegrees(response)));
            drifts.Line($"node {node}", quality.ReferenceTimesS.Values.Zip(drift[node]));
        }

        page.Table(NodeHeaders, NodeRows(quality))
            .Heading("Responses")
            .Figure(magnitudes.ToSvg(), "Magnitude with every element in state 0.")
            .Figure(phases.ToSvg(), "Phase with every element in state 0.")
            .Figure(drifts.ToSvg(), "Each node's phase during the sweep, at the reference pattern.");
        if (channels.ElementCount > 0)
        {
            AddMaps(page, calibration, bench.IrsColumns);
        }

        page.Save(path);
    }

    private static IEnumerable<double> UnwrappedDegrees(Complex[] response)
    {
        var phase = 0.0;
        return [.. response.Select(value => double.RadiansToDegrees(phase += Math.IEEERemainder(value.Phase - phase, Math.Tau)))];
    }

    private static void AddMaps(HtmlPage page, ChannelFile calibration, int columns)
    {
        var channels = calibration.Channels;
        var (elements, links) = (
            Enumerable.Range(0, channels.ElementCount).ToArray(),
            Enumerable.Range(0, channels.Direct.Length).ToArray()
        );
        double[] powers = [.. elements.Select(element => links.Sum(link => channels.CascadeOf(link)[element].Power()))];
        var strongest = powers.Max();
        page.Heading("The surface, from the front")
            .Figure(
                SurfaceMap.OfLevels([.. powers.Select(power => Units.ToDb(power / strongest))], columns, -12, 0),
                "Each element's magnitude over all nodes, from -12 dB (dark) to the strongest (yellow). A dead one is dark."
            );
        for (var node = 0; node < Math.Min(MostPhaseMaps, channels.NodeCount); node++)
        {
            var middle = (node * channels.SubcarrierCount) + (channels.SubcarrierCount / 2);
            page.Figure(
                SurfaceMap.OfPhases([.. channels.CascadeOf(middle).ToArray().Select(path => path.Phase)], columns),
                $"Node {node}: each element's phase at the carrier, as hue."
            );
        }
    }
}
