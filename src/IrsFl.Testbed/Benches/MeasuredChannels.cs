using System.Numerics;
using IrsFl.Testbed.Calibration;
using IrsFl.Testbed.Formats;
using IrsFl.Testbed.Modem;
using IrsFl.Testbed.Settings;
using IrsFl.Testbed.Simulation;
using static IrsFl.Testbed.Settings.BenchSettings;

namespace IrsFl.Testbed.Benches;

/// <summary>The file of <c>simulation.channels</c>, and the settings that follow from it.</summary>
internal sealed class MeasuredChannels
{
    private const string Key = "simulation.channels";
    private const double HighestHz = 1e13;

    // A sweep builds its bench hundreds of times.
    private static volatile Loaded? _last;
    private readonly BenchSettings _bench;
    private readonly string _place;

    private MeasuredChannels(BenchSettings bench, ChannelFile file, string place)
    {
        _bench = bench;
        File = file;
        _place = place;
    }

    public ChannelFile File { get; }

    /// <summary>What results say that they were simulated on.</summary>
    public string Label =>
        File.Measurement?.Bench.Simulated == true ? "measured channels of a simulated bench" : "measured channels";

    /// <summary>The file's states, or null. Beyond its band they keep their last values.</summary>
    public ElementProfile? Profile
    {
        get
        {
            if (File.Surface.States is not { } states)
            {
                return null;
            }

            var points = FrequenciesHz.Index().DistinctBy(point => point.Item).OrderBy(point => point.Item).ToArray();
            int[] columns = [.. points.Select(point => point.Index)];
            double[] heldHz = [0, .. points.Select(point => point.Item), HighestHz];
            Complex[] Held(int state) =>
                [states[state, columns[0]], .. columns.Select(column => states[state, column]), states[state, columns[^1]]];
            return new ElementProfile(
                "The states of a channel file.",
                [.. Enumerable.Range(0, states.Count).Select(state => new Trace(Key, heldHz, Held(state)))]
            );
        }
    }

    // A calibration's antennas keep the channels on which they were measured.
    private int[] FileChannels => File.Measurement?.Bench.ReceiveChannels ?? [.. Enumerable.Range(0, File.Channels.AntennaCount)];

    // A file's only antenna is on whichever channel the bench names.
    private int[] AntennasInUse =>
        FileChannels is [_] ? [0] : Array.ConvertAll(_bench.Receiver.AntennaChannels, channel => FileChannels.IndexOf(channel));

    private double[] BandOffsetsHz =>
        new OfdmGrid(_bench.Radio.FftSize, _bench.Radio.PrefixSamples, _bench.Radio.Subcarriers).OffsetsHz(_bench.Radio.SampleRateHz);

    // Subcarriers that the file gives no frequencies are spread evenly over the bench's own.
    private IReadOnlyList<double> FrequenciesHz
    {
        get
        {
            if (File.FrequenciesHz is { } given)
            {
                return given;
            }

            var bandHz = BandOffsetsHz;
            var count = File.Channels.SubcarrierCount;
            double Spread(int i) => count == 1 ? 0 : double.Lerp(bandHz[0], bandHz[^1], i / (count - 1.0));
            var offsetsHz = count == bandHz.Length ? bandHz : Enumerable.Range(0, count).Select(Spread);
            return [.. offsetsHz.Select(offsetHz => _bench.Radio.CarrierHz + offsetHz)];
        }
    }

    /// <summary>Reads the file, if the bench names one, and fills in the keys that the bench left open.</summary>
    /// <param name="bench">Settings that have not been checked yet.</param>
    /// <param name="placeOf">Where a key was set; null if it was not.</param>
    /// <exception cref="InvalidInputException">The file cannot be read, or does not fit a key that was set.</exception>
    public static MeasuredChannels? Adopt(BenchSettings bench, Func<string, string?> placeOf)
    {
        if (bench.Simulation.Channels is not { } path)
        {
            return null;
        }

        var place = placeOf(Key) ?? Key;
        var file = InvalidInputException.At(place, () => Load(path));
        var measured = new MeasuredChannels(bench, file, $"{place}: {path}");
        if (bench.Radio.Driver == RadioDriver.Simulated)
        {
            measured.Follow(isOpen: key => placeOf(key) is null);
        }

        return measured;
    }

    public MeasuredRoom CreateRoom(ElementProfile otherwise)
    {
        // An emulated real bench follows nothing, and so has not been checked.
        Follow(isOpen: _ => false);
        return InvalidInputException.At(_place, () =>
            new MeasuredRoom(_bench.Radio, File.Channels, AntennasInUse, FrequenciesHz, File.NoisePower, Profile ?? otherwise)
        );
    }

    private static ChannelFile Load(string path)
    {
        if (path.Length == 0 || path.Contains('\0'))
        {
            throw new InvalidInputException($"{Key} must name a file. Leave it out for the simulated room.");
        }

        var info = new FileInfo(path);
        var version = (info.FullName, info.LastWriteTimeUtc, info.Exists ? info.Length : -1);
        var loaded = _last is { } last && last.Version == version ? last : new Loaded(version, ChannelFile.Load(path));
        _last = loaded;
        return loaded.File;
    }

    private void Follow(Func<string, bool> isOpen)
    {
        FollowNodes(isOpen);
        FollowAntennas(isOpen);
        FollowBoard(isOpen);
        FollowBand(isOpen);
    }

    private void FollowNodes(Func<string, bool> isOpen)
    {
        var nodes = _bench.Nodes;
        var places = File.Channels.NodeCount;
        if (isOpen("nodes.count"))
        {
            Require(places <= MaxNodes, $"it has {places} nodes; set nodes.count to {MaxNodes} or fewer");
            nodes.Count = places;
        }

        if (isOpen("nodes.transmitters") && nodes.TransmitterCount > places)
        {
            nodes.Transmitters = places;
        }

        Require(nodes.TransmitterCount <= places, $"it has {places} nodes, so nodes.transmitters can be at most {places}");
    }

    private void FollowAntennas(Func<string, bool> isOpen)
    {
        var (receiver, count) = (_bench.Receiver, File.Channels.AntennaCount);
        if (count > 1 && isOpen("receiver.channels") && isOpen("receiver.channel"))
        {
            Require(count <= MaxRadioAntennas, $"it has {count} antennas; choose up to {MaxRadioAntennas} with receiver.channels");
            receiver.Channels = [.. FileChannels];
        }

        Require(count > 1 || receiver.AntennaCount == 1, $"it has one antenna, and receiver.channels lists more");
        Require(AntennasInUse.Min() >= 0, $"receiver.channels must be among its channels, {string.Join(", ", FileChannels)}");
    }

    private void FollowBoard(Func<string, bool> isOpen)
    {
        var irs = _bench.Irs;
        var elementCount = File.Channels.ElementCount;
        if (elementCount == 0)
        {
            irs.Enabled = irs.Enabled && !isOpen("irs.enabled");
            Require(!irs.Enabled, $"it has no surface, so irs.enabled must be false");
            return;
        }

        Require(elementCount <= MaxElements, $"it has {elementCount} elements, and the limit is {MaxElements}");
        if (isOpen("irs.rows"))
        {
            var side = (int)Math.Sqrt(elementCount);
            var rowsOfFile = File.IrsRows ?? (side * side == elementCount ? side : 1);
            irs.Rows = isOpen("irs.columns") ? rowsOfFile : Math.Max(1, elementCount / irs.Columns);
        }

        if (isOpen("irs.columns"))
        {
            irs.Columns = Math.Max(1, elementCount / irs.Rows);
        }

        Require(
            irs.Rows * irs.Columns == elementCount,
            $"it has {elementCount} elements, not {irs.Rows} x {irs.Columns}. Leave out irs.rows and irs.columns to follow it"
        );
        if (isOpen("irs.profile") && File.Surface.States is not null)
        {
            irs.Profile = _bench.Simulation.Channels!;
        }
    }

    private void FollowBand(Func<string, bool> isOpen)
    {
        var radio = _bench.Radio;
        if (File.Measurement?.Bench is { } calibrated)
        {
            radio.CarrierHz = isOpen("radio.carrier_hz") ? calibrated.CarrierHz : radio.CarrierHz;
            radio.SampleRateHz = isOpen("radio.sample_rate_hz") ? calibrated.SampleRateHz : radio.SampleRateHz;
            radio.FftSize = isOpen("radio.fft_size") ? calibrated.FftSize : radio.FftSize;
            radio.Subcarriers = isOpen("radio.subcarriers") ? calibrated.SubcarrierCount : radio.Subcarriers;
        }

        if (File.FrequenciesHz is not { } frequenciesHz)
        {
            return;
        }

        // One frequency stands for a flat band around it. A band may fall short by one subcarrier.
        var lowHz = frequenciesHz.Min();
        var highHz = frequenciesHz.Max();
        var bandHz = BandOffsetsHz;
        var slackHz = radio.SampleRateHz / (lowHz == highHz ? 1 : radio.FftSize);
        bool IsCovered() => radio.CarrierHz + bandHz[0] >= lowHz - slackHz && radio.CarrierHz + bandHz[^1] <= highHz + slackHz;
        if (isOpen("radio.carrier_hz") && (lowHz == highHz || !IsCovered()))
        {
            radio.CarrierHz = (lowHz + highHz) / 2;
        }

        var covered = Invariant($"{lowHz / 1e6:G9} to {highHz / 1e6:G9} MHz");
        var needed = Invariant($"{(radio.CarrierHz + bandHz[0]) / 1e6:G9} to {(radio.CarrierHz + bandHz[^1]) / 1e6:G9} MHz");
        Require(IsCovered(), $"it covers {covered}, but the subcarriers span {needed}. Change radio.carrier_hz or sample_rate_hz");
    }

    private void Require(bool holds, FormattableString otherwise)
    {
        if (!holds)
        {
            throw new InvalidInputException($"{_place}: {Invariant(otherwise)}.");
        }
    }

    private sealed record Loaded((string Path, DateTime WrittenUtc, long Bytes) Version, ChannelFile File);
}
