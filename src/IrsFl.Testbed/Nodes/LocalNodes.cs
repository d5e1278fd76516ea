using System.Numerics;
using IrsFl.Testbed.Devices;
using IrsFl.Testbed.Modem;
using IrsFl.Testbed.Settings;
using IrsFl.Testbed.Signalling;

namespace IrsFl.Testbed.Nodes;

/// <summary>The nodes that live in this process. They compute side by side, and call their radios one after another.</summary>
internal sealed class LocalNodes : INodes
{
    private readonly OfdmGrid _grid;
    private readonly double _gainDb;
    private readonly Station[] _stations;
    private readonly (int Station, int Channel)[] _transmitters;
    private readonly DataBlocks _blocks = new();
    private double _sampleRateHz;
    private Dictionary<int, IPayload> _payloads = [];

    public LocalNodes(IReadOnlyList<ITransmitter> radios, RadioSettings radio, NodeSettings nodes)
    {
        _grid = new OfdmGrid(radio.FftSize, radio.PrefixSamples, radio.Subcarriers);
        _gainDb = nodes.GainDb;
        _stations = [.. radios.Select(each => new Station(each, _grid, Units.AmplitudeFromDb(-radio.BackoffDb)))];
        _transmitters =
        [
            .. radios.SelectMany((each, station) => Enumerable.Range(0, each.ChannelCount).Select(channel => (station, channel))),
        ];
    }

    /// <summary>Gives each node its gradient for the next round. An empty list frees the last ones.</summary>
    public void Hold(IReadOnlyList<LocalGradient> gradients, int firstNode = 0) =>
        Hold(gradients.Select(gradient => new GradientPayload(gradient, _grid, _blocks)), firstNode);

    /// <summary>Gives each node its part of K x symbols x N cells.</summary>
    public void Hold(Complex[,,] cells) =>
        Hold(Enumerable.Range(0, cells.GetLength(0)).Select(node => new CellPayload(cells, node, _grid)), 0);

    public RadioReport[] Tune(double carrierHz, double sampleRateHz)
    {
        _sampleRateHz = sampleRateHz;
        return [.. _stations.Select(station => station.Tune(new RadioTuning(carrierHz, sampleRateHz, _gainDb)))];
    }

    public double[] ChangeGains(double[] changesDb) =>
        [
            .. _transmitters
                .Zip(changesDb)
                .GroupBy(pair => pair.First.Station, pair => pair.Second)
                .SelectMany(own => _stations[own.Key].ChangeGains([.. own])),
        ];

    public async Task<bool> StartStreams(CancellationToken cancellation)
    {
        var starting = _stations.Select(station => station.Stream?.StartStreamAsync(cancellation) ?? Task.FromResult(false));
        return (await Task.WhenAll(starting).ConfigureAwait(false)).Contains(true);
    }

    public RadioReport[] FallBackToBursts()
    {
        Array.ForEach(_stations, station => station.Stream?.FallBackToBursts());
        return Array.ConvertAll(_stations, station => station.Report);
    }

    public long ReadClockTicks(int radio) => _stations[radio].Radio.ReadClockTicks();

    public bool? ReadReferenceLock(int radio) => _stations[radio].Radio.ReadReferenceLock();

    public GroupReport[] Open(IReadOnlyList<OpenGrant> grants) => SideBySide(grants, grant => GradientOf(grant).Open(grant));

    // Only a pass that has arrived is enough work to be worth waking another thread.
    public ResidualReport[] Update(IReadOnlyList<UpdateGrant> grants) =>
        grants[0].Arrival is null ? [.. grants.Select(Update)] : SideBySide(grants, Update);

    public void Close(IReadOnlyList<CloseGrant> grants)
    {
        foreach (var grant in grants)
        {
            GradientOf(grant).Close(grant);
        }
    }

    public async Task<BurstReport[]> Send(IReadOnlyList<BurstGrant> grants, CancellationToken cancellation)
    {
        (int Station, int Channel) PlaceOf(BurstGrant grant) => _transmitters[grant.Node % _transmitters.Length];
        ChannelGrant OnChannel(BurstGrant grant) => new(grant, PlaceOf(grant).Channel, _payloads.GetValueOrDefault(grant.Node));
        var byStation = grants.Index().GroupBy(pair => _stations[PlaceOf(pair.Item).Station]).ToArray();
        var transmissions = SideBySide(byStation, own => own.Key.Modulate([.. own.Select(pair => OnChannel(pair.Item))]));

        // All were ready at the same moment, so one clock tells for all.
        var isMissed = byStation[0].Key.IsTooLateFor(transmissions[0], _sampleRateHz);
        var sending = byStation.Zip(transmissions, (own, transmission) => own.Key.Send(transmission, isMissed, cancellation));
        var reports = (await Task.WhenAll(sending).ConfigureAwait(false)).SelectMany(own => own);
        return [.. byStation.SelectMany(own => own).Zip(reports).OrderBy(pair => pair.First.Index).Select(pair => pair.Second)];
    }

    public void StopTransmitting() => Array.ForEach(_stations, station => station.Radio.StopTransmitting());

    private static TResult[] SideBySide<T, TResult>(IReadOnlyList<T> items, Func<T, TResult> work)
    {
        var results = new TResult[items.Count];
        var options = new ParallelOptions { MaxDegreeOfParallelism = Math.Min(items.Count, Environment.ProcessorCount) };
        Parallel.For(0, items.Count, options, index => results[index] = work(items[index]));
        return results;
    }

    private void Hold(IEnumerable<IPayload> payloads, int firstNode) =>
        _payloads = payloads.Index().ToDictionary(pair => firstNode + pair.Index, pair => pair.Item);

    private ResidualReport Update(UpdateGrant grant) => GradientOf(grant).Update(grant);

    private GradientPayload GradientOf(IGrant grant) => (GradientPayload)_payloads[grant.Node];
}
