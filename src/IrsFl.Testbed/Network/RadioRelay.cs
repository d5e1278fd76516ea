using System.Numerics.Tensors;
using IrsFl.Testbed.Devices;
using IrsFl.Testbed.Network.Wire;
using IrsFl.Testbed.Nodes;
using MathNet.Numerics;
using Body = IrsFl.Testbed.Network.Wire.Message.BodyOneofCase;

namespace IrsFl.Testbed.Network;

/// <summary>The server's end of a <see cref="RelayedRadio"/>.</summary>
internal sealed class RadioRelay(ITransmitter radio)
{
    private RadioGain? _gain;

    private RadioGain Gain => _gain ?? throw new ProtocolException("a request to a radio that it had not tuned");

    public void StopTransmitting() => radio.StopTransmitting();

    public Message Answer(Received request)
    {
        var message = request.Message;
        switch (message.BodyCase)
        {
            case Body.Tune:
                _gain = new RadioGain(radio, ReportCodec.Decode(message.Tune));
                return Report();
            case Body.FallBack:
                (radio as IContinuousRadio)?.FallBackToBursts();
                return Report();
            case Body.ChangeGainDb when double.IsFinite(message.ChangeGainDb):
                return new Message { Value = Gain.Change([message.ChangeGainDb])[0] };
            case Body.ReadClock:
                return new Message { Ticks = radio.ReadClockTicks() };
            case Body.TransmitTicks:
                return Transmit(request);
            default:
                throw new ProtocolException("a message that is not a node's to send");
        }
    }

    private Message Report() => new() { RadioReport = ReportCodec.Encode(Station.ReportOn(radio, Gain)) };

    private Message Transmit(Received request)
    {
        var parts = request.Attached<float>();
        ProtocolException.Require(
            parts.Length > 1 && Math.Abs(TensorPrimitives.MaxMagnitude(parts)) <= 1,
            "samples beyond full scale"
        );
        try
        {
            radio
                .TransmitAsync(request.Message.TransmitTicks, [request.Attached<Complex32>().ToArray()], default)
                .GetAwaiter()
                .GetResult();
            return new Message { Done = new() };
        }
        catch (DeviceFaultException fault)
        {
            return new Message { Fault = ReportCodec.Encode(fault) };
        }
    }
}
