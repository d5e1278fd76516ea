using System.Globalization;
using System.Numerics;

namespace IrsFl.Testbed.Drivers.Soapy.Continuous;

/// <summary>
/// How a driver buffers a stream that never stops. A transmit queue is always full, so all of it is latency, across which the
/// phases must be predicted. It is also all the slack that the feeding thread has.
/// </summary>
/// <param name="Arguments">What shortens the driver's queues. The bench's own stream arguments override it.</param>
/// <param name="BufferSamples">The samples that the radio takes or gives at a time.</param>
/// <param name="LatencyS">The longest between the count and the antenna.</param>
internal sealed record StreamBuffering(string Arguments, int BufferSamples, double LatencyS)
{
    // An assumption: the longest on the bus or the network, and in the radio.
    private const double TransportS = 0.02;

    // A Pluto's kernel has four such buffers, so its reader may be away for 12 ms or more.
    private const double ShortestReceiveBufferS = 0.004;
    private const int RtlSdrBuffers = 64;
    private const int PlutoBuffers = 4;
    private const int HackRfRingBuffers = 2;

    // In the timestamping firmware's direct mode, and assumed of a driver that is not known.
    private const int LongQueueBuffers = 16;

    // Sixteen of SoapyRemote's packets, of which it acknowledges every other one. A sample is at least two bytes.
    private const int RemoteWindowBytes = 65_536;

    /// <summary>For a stream that is tuned.</summary>
    public static StreamBuffering Of(SoapyStream stream) =>
        stream.Setup.Direction == SoapyCodes.Transmit ? OfTransmitter(stream) : OfReceiver(stream);

    private static StreamBuffering OfTransmitter(SoapyStream stream)
    {
        var device = stream.Device;
        var bufferSamples = device.Traits.TransmitBufferSamples ?? stream.MtuSamples;
        var (arguments, buffers) = device.Driver switch
        {
            "plutosdr" when SoapyDevice.Argument(device.Arguments, "direct") == "1" => ("", PlutoBuffers + LongQueueBuffers),
            "plutosdr" => ("", PlutoBuffers),
            "hackrf" => (Invariant($"buffers={HackRfRingBuffers}"), Chosen(stream, "buffers", HackRfRingBuffers)),
            _ => ("", LongQueueBuffers),
        };

        // Beyond the driver's queue there are those on the bus, and at least the one that is being written.
        var queuedSamples = (double)(buffers + Math.Max(1, device.Traits.BuffersInFlight)) * bufferSamples;
        if (device.IsRemote)
        {
            arguments = Invariant($"{arguments},remote:window={RemoteWindowBytes}").TrimStart(',');
            queuedSamples += Chosen(stream, "remote:window", RemoteWindowBytes) / 2;
        }

        return new(arguments, bufferSamples, (queuedSamples / stream.SampleRateHz) + TransportS);
    }

    private static StreamBuffering OfReceiver(SoapyStream stream)
    {
        var shortSamples = (int)BitOperations.RoundUpToPowerOf2((uint)(ShortestReceiveBufferS * stream.SampleRateHz));
        var (arguments, bufferSamples) = stream.Device switch
        {
            { TimestampEvery: { } samples } => ("", samples),
            // Its MTU does not follow bufflen.
            { Driver: "plutosdr" } => (Invariant($"bufflen={shortSamples}"), Chosen(stream, "bufflen", shortSamples)),
            // Its bufflen is in bytes.
            { Driver: "rtlsdr" } => (
                Invariant($"bufflen={2 * shortSamples},buffers={RtlSdrBuffers}"),
                Chosen(stream, "bufflen", 2 * shortSamples) / 2
            ),
            // Behind SoapyRemote the MTU is a network packet. A HackRF's buffers are the same both ways.
            var device => ("", device.Traits.TransmitBufferSamples ?? stream.MtuSamples),
        };
        return new(arguments, bufferSamples, (bufferSamples / stream.SampleRateHz) + TransportS);
    }

    private static int Chosen(SoapyStream stream, string key, int ours) =>
        double.TryParse(DriverTraits.Argument(stream.Setup.StreamArguments, key), CultureInfo.InvariantCulture, out var value)
        && value >= 1
            ? (int)value
            : ours;
}
