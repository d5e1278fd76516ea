using IrsFl.Testbed.Diagnostics;
using static IrsFl.Cli.Reports.HtmlPage;

namespace IrsFl.Cli.Reports;

/// <summary>A live reading as lines of text that fit a terminal. It holds each transmitter's best SNR, to aim by.</summary>
internal sealed class WatchView(string title, bool isTimed)
{
    private const double BarLowDb = -10;
    private const double BarHighDb = 50;
    private const int NarrowWidth = 56;
    private const int ScaleWidth = 5;
    private const int MostSpectrumRows = 12;
    private const int LeastSpectrumRows = 3;
    private const int FaultLifeUpdates = 15;
    private readonly string _levels = Console.OutputEncoding.CodePage == 65001 ? " ▁▂▃▄▅▆▇█" : " ..::||##";
    private readonly Dictionary<int, double> _bestSnrsDb = [];
    private (string Text, long Update)? _fault;

    public List<string> Lines(LiveReading reading, int width, int height)
    {
        _fault = reading.Fault is null ? _fault : (reading.Fault, reading.Update);
        List<string> lines = [.. Terminal.Wrap($"{title}, update {reading.Update}. Ctrl-C ends.", width)];
        List<string> notes = [.. Notes(reading).SelectMany(note => Terminal.Wrap(note, width))];
        var table = NodeTable(reading, width);
        var room = Math.Max(2, height - lines.Count - notes.Count);
        lines.AddRange(table.Count <= room ? table : [.. table.Take(room - 1), $"and {table.Count - room + 1} more"]);
        lines.AddRange(notes);
        var spectrumRows = Math.Min(MostSpectrumRows, height - lines.Count - 2);
        if (reading.Receiver is { } receiver && spectrumRows >= LeastSpectrumRows && width > 4 * ScaleWidth)
        {
            lines.AddRange(Spectrum(receiver, Math.Min(width - ScaleWidth, receiver.SpectrumDbfs.Length), spectrumRows));
        }

        return lines;
    }

    private static string Names(NodeReading[] nodes) =>
        nodes.Length <= 4
            ? string.Join(',', nodes.Select(node => node.Node))
            : $"{nodes[0].Node},{nodes[1].Node}..{nodes[^1].Node}";

    private IEnumerable<string> Notes(LiveReading reading)
    {
        if (!isTimed)
        {
            yield return "Without timestamps, delay and phase mean nothing.";
        }

        if (reading.Antennas is { } antennas)
        {
            yield return AntennasLabel.Levels(antennas);
        }

        if (reading.Receiver is { } receiver)
        {
            yield return $"Receiver: peak {receiver.PeakDbfs:F1}, rms {receiver.RmsDbfs:F1}, noise {receiver.NoiseDbfs:F1} dBFS.";
            if (receiver.Clipping)
            {
                yield return $"CLIPPING: the nodes send {receiver.BackedOffDb:F0} dB lower to avoid it. Lower receiver.gain_db.";
            }
        }

        if (_fault is var (text, update) && reading.Update - update < FaultLifeUpdates)
        {
            yield return $"Update {update}: {text}";
        }
    }

    // Nodes that share a transmitter share a row.
    private List<string> NodeTable(LiveReading reading, int width)
    {
        NodeReading[][] groups = [.. reading.Nodes.GroupBy(node => node.Transmitter).Select(nodes => nodes.ToArray())];
        var nameWidth = Math.Max(4, groups.Max(nodes => Names(nodes).Length));
        string Row(string name, string snr, string best, string delay, string cfo, string phase) =>
            width < NarrowWidth
                ? $"{name.PadRight(nameWidth)}{snr,6}{delay,8}{cfo,10}{phase,6}"
                : $"{name.PadRight(nameWidth)}{snr,7}{best,7}{delay,9}{cfo,11}{phase,7}";
        List<string> rows = [Row("node", "SNR", "best", "delay", "CFO", "phase"), Row("", "dB", "dB", "samples", "Hz", "deg")];
        foreach (var nodes in groups)
        {
            var node = nodes[0];
            if (node.State is not (NodeReading.Heard or NodeReading.Clipping))
            {
                rows.Add($"{Names(nodes).PadRight(nameWidth)}  {node.State.ToUpperInvariant()}");
                continue;
            }

            var bestDb = double.MaxNumber(node.SnrDb, _bestSnrsDb.GetValueOrDefault(node.Transmitter, double.NaN));
            _bestSnrsDb[node.Transmitter] = bestDb;
            var row = Row(
                Names(nodes),
                Show(node.SnrDb, "F1"),
                Show(bestDb, "F1"),
                Show(node.DelaySamples, "0.00;-0.00;0.00"),
                Show(node.CfoHz, "0.0;-0.0;0.0"),
                Show(node.PhaseDeg, "0;-0;0")
            );
            rows.Add(
                $"{row}  {(node.State == NodeReading.Clipping ? "CLIPPING" : Bar(node.SnrDb, bestDb, width - row.Length - 2))}"
            );
        }

        return rows;
    }

    private string Bar(double snrDb, double bestDb, int room)
    {
        var length = Math.Clamp(room, 0, (int)(BarHighDb - BarLowDb));
        int Cells(double decibels) => (int)Math.Clamp((decibels - BarLowDb) / (BarHighDb - BarLowDb) * length, 0, length);
        return new string(_levels[^2], Cells(snrDb)).PadRight(Cells(bestDb), '-').PadRight(length, '.');
    }

    private IEnumerable<string> Spectrum(ReceiverReading receiver, int columnCount, int rowCount)
    {
        var bins = receiver.SpectrumDbfs;
        double[] columns =
        [
            .. Enumerable
                .Range(0, columnCount)
                .Select(column => bins[(column * bins.Length / columnCount)..((column + 1) * bins.Length / columnCount)].Max()),
        ];
        // In steps of 10 dB, so that the scale stands still.
        var topDb = 10 * Math.Ceiling((columns.Max() + 1) / 10);
        var bottomDb = Math.Max(topDb - 100, 10 * Math.Floor((columns.Min() - 3) / 10));
        var rowDb = (topDb - bottomDb) / rowCount;
        var binKhz = receiver.SampleRateHz / bins.Length / 1e3;
        yield return $"Spectrum, dBFS in {binKhz:F0} kHz:";
        for (var row = 0; row < rowCount; row++)
        {
            var floorDb = topDb - ((row + 1) * rowDb);
            char Cell(double levelDb) =>
                _levels[(int)Math.Round(Math.Clamp((levelDb - floorDb) / rowDb, 0, 1) * (_levels.Length - 1))];
            var scaleDb = row == 0 ? topDb : bottomDb;
            var scale = row == 0 || row == rowCount - 1 ? $"{(int)scaleDb} " : "";
            yield return scale.PadLeft(ScaleWidth) + string.Concat(columns.Select(Cell));
        }

        var edgeMhz = $"{receiver.SampleRateHz / 2e6:G3}";
        var left = $"-{edgeMhz}".PadRight(columnCount / 2) + "0";
        yield return new string(' ', ScaleWidth) + left + $"+{edgeMhz} MHz".PadLeft(Math.Max(0, columnCount - left.Length));
    }
}
